"""Lays out a chart, which the macro in `chart.html` then writes as SVG.

The drawing is stretched to its box, while strokes keep their width and the labels are HTML. So one
chart fits any screen, also when it is unfolded or printed, and needs no script to be drawn.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fusion_pipeline.publish.wording import number
from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.text import decimals_for

# The drawing is this wide and high. Whole numbers are then finer than a screen's pixels.
SIZE = 2000
MAX_Y_STEPS = 5
# An axis spans at least this, also in polar night or for a dead roof.
MIN_Y_SPAN = 0.05
ROUND_STEPS = (1, 2, 5, 10)

Kind = Literal["line", "dotted", "dots", "area", "span"]


class Series(NamedTuple):
    """Values to draw, with NaN for a gap. `kind` and `colour` are classes in chart.css.

    An area reaches from `lower` up to `y`. A span shades the steps at which `y` is true.
    There is a value for each step of the chart, unless `x` places them, in steps from the left.
    """

    name: str
    kind: Kind
    colour: str
    y: ArrayLike
    lower: ArrayLike | None = None
    x: ArrayLike | None = None


@dataclass(frozen=True)
class Chart:
    """Series over evenly spaced steps.

    Attributes:
        steps: The name of each step, such as its time, for a reader who points at it.
        x_ticks: Labels by their distance from the left, in steps. A phone shows every second one.
        unit: That of the values.
        series: The later ones are drawn on top. The legend leaves out one without a name.
        fixed_y_ticks: By default, round numbers that span zero and all values.
    """

    steps: list[str]
    x_ticks: dict[float, str]
    unit: str
    series: list[Series]
    fixed_y_ticks: tuple[float, ...] = ()

    @cached_property
    def y_ticks(self) -> np.ndarray:
        if self.fixed_y_ticks:
            return np.array(self.fixed_y_ticks)
        drawn = [series for series in self.series if series.kind != "span"]
        edges = [edge for series in drawn for edge in (series.y, series.lower) if edge is not None]
        values = np.concatenate([np.zeros(1), *map(_floats, edges)])
        return round_ticks(np.nanmin(values), np.nanmax(values))

    @cached_property
    def shapes(self) -> list[tuple[Series, str]]:
        """Each series that has anything to draw, with its SVG path."""
        return [(series, path) for series in self.series if (path := self._path(series))]

    def x_labels(self) -> list[tuple[float, str]]:
        """Each with its distance from the left, in percent."""
        return [(round(100 * x / len(self.steps), 1), text) for x, text in self.x_ticks.items()]

    def y_labels(self) -> list[str]:
        """From the top down. They are evenly spaced."""
        step = self.y_ticks[1] - self.y_ticks[0]
        decimals = max(0, -math.floor(round(math.log10(step), 6)))
        return [number(tick, decimals) for tick in self.y_ticks[::-1]]

    def readout(self) -> dict[str, Any]:
        """What report.js shows of each step: by series, a number, a pair of them, or None."""
        decimals = decimals_for(self.y_ticks[-1])
        values = {}
        for series, _ in self.shapes:
            if series.name and series.x is None:
                values[series.name] = _readings(series, decimals)
        return {"steps": self.steps, "unit": self.unit, "values": values}

    def _path(self, series: Series) -> str:
        y = _floats(series.y)
        x = np.arange(len(y)) + 0.5 if series.x is None else _floats(series.x)
        if series.kind == "span":
            edges = [self._across(x[[run[0], run[-1]]] + [-0.5, 0.5]) for run in _runs(y > 0)]
            return "".join(f"M{left} 0H{right}V{SIZE}H{left}Z" for left, right in edges)
        if series.kind == "area":
            lower = np.zeros(len(y)) if series.lower is None else _floats(series.lower)
            return "".join(
                f"M{self._points(x[run], y[run])} {self._points(x[run][::-1], lower[run][::-1])}Z"
                for run in _runs(~np.isnan(y + lower))
            )
        is_known = ~np.isnan(y)
        # A stroke of next to no length is drawn as a dot, by its round ends.
        if series.kind == "dots":
            return f"M{self._points(x[is_known], y[is_known], 'h.1M')}h.1" if any(is_known) else ""
        return "".join(f"M{self._points(x[run], y[run])}h.1" for run in _runs(is_known))

    def _across(self, x: np.ndarray) -> list[int]:
        return np.rint(SIZE * x / len(self.steps)).astype(int).tolist()

    def _points(self, x: np.ndarray, y: np.ndarray, separator: str = " ") -> str:
        bottom, top = self.y_ticks[[0, -1]]
        down = np.rint(SIZE * (top - y) / (top - bottom)).astype(int).tolist()
        return separator.join(map("{},{}".format, self._across(x), down))


def round_ticks(lowest: float, highest: float) -> np.ndarray:
    """A few evenly spaced, round numbers that span these two: 0 and 7.3 give 0, 2, 4, 6, 8."""
    highest = max(highest, lowest + MIN_Y_SPAN)
    least_step = (highest - lowest) / MAX_Y_STEPS
    power_of_ten = 10.0 ** math.floor(math.log10(least_step))
    step = power_of_ten * next(x for x in ROUND_STEPS if x >= least_step / power_of_ten)
    return step * np.arange(math.floor(lowest / step), math.ceil(highest / step) + 1)


def _floats(values: ArrayLike) -> np.ndarray:
    return np.asarray(values, float)


def _runs(holds: np.ndarray) -> list[np.ndarray]:
    """The positions of each unbroken run in which it holds."""
    runs = np.split(np.arange(len(holds)), Groups(holds).starts[1:])
    return [run for run in runs if holds[run].any()]


def _readings(series: Series, decimals: int) -> list[Any]:
    y = _floats(series.y)
    if series.kind == "span":
        # It is named, and has no number.
        return [[] if is_shaded else None for is_shaded in y.tolist()]
    values = y if series.lower is None else np.column_stack([series.lower, y])
    readings = zip(values.round(decimals).tolist(), np.isnan(y).tolist(), strict=True)
    return [None if is_gap else reading for reading, is_gap in readings]
