"""A site's hourly weather, from its files and from fetched forecasts. `site_weather` is the entry.

Each hour takes the newest issue that was known before its day began, or at a given moment. Several
weather models are averaged, each once. At the end of the file, a degree-day model gives the depth
of snow.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fusion_pipeline.config import Site
from fusion_pipeline.solar.irradiance import split_for, stated_ghi
from fusion_pipeline.solar.variables import (
    IRRADIANCES,
    LEAD,
    MAIN_MODEL,
    MODEL_MARK,
    RANGES,
    SUMS_OVER_THE_PERIOD,
    column_name,
    split_name,
    variable_of,
)
from fusion_pipeline.util.arrays import Groups, count, ratio
from fusion_pipeline.util.frames import column_of, float_frame, floats_of, micros_of
from fusion_pipeline.util.hours import HOUR_US, Pieces, by_day

DAY_US = 24 * HOUR_US
# A model whose radiation is this much older than another's is left out, since it would only blur.
STALE_AFTER_US = DAY_US
_NEVER = np.iinfo(np.int64).max
# This is what an empty time comes to in microseconds.
_NOT_STATED = np.iinfo(np.int64).min


class _WeatherStamps(NamedTuple):
    """When each row's period begins and ends, and when it was issued, if that is stated."""

    starts_us: np.ndarray
    ends_us: np.ndarray
    issued_us: np.ndarray

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "_WeatherStamps":
        """Those of a frame with a period and `issued_at`."""
        return cls(*(micros_of(rows, name) for name in ("period_start", "period_end", "issued_at")))

    def at(self, positions: np.ndarray) -> "_WeatherStamps":
        """Those of the rows at these positions."""
        return _WeatherStamps(*(moments_us[positions] for moments_us in self))


class _LongRows(NamedTuple):
    """Forecast rows of one value each. `column` is its variable's place in `names`, which ascend.

    Of rows that are equally new, the one with the lowest `rank` counts.
    """

    stamps: _WeatherStamps
    values: np.ndarray
    column: np.ndarray
    names: list[str]
    rank: np.ndarray


class _Issued(NamedTuple):
    """Forecast periods in pieces, so that any two pieces are of the same time or do not overlap.

    For each piece, `slot` numbers that time, and `ahead_us` is how long before its day began the
    piece was issued.
    """

    pieces: Pieces
    slot: np.ndarray
    ahead_us: np.ndarray
    is_in_time: np.ndarray


def day_ahead_weather(
    forecasts: pd.DataFrame, hours: pd.DataFrame, known_at_us: np.ndarray | None = None
) -> pd.DataFrame:
    """One row for each of `hours`, with a column for each variable and LEAD; NaN where unknown.

    `forecasts` has a `value` for each `variable`, period, `issued_at` and `file`. Each moment takes
    the newest issue from before its day began, and of equally new ones that of the last file.
    `known_at_us` gives each day another moment, through which issues count.
    """
    if forecasts.empty:
        return pd.DataFrame(index=hours.index)
    column, names = pd.factorize(forecasts["variable"], sort=True)
    file_rank = -pd.factorize(forecasts["file"])[0]
    values = _LongRows(
        _WeatherStamps.of(forecasts), floats_of(forecasts, "value"), column, list(names), file_rank
    )
    return _values_on_hours(values, hours, known_at_us)


def _values_on_hours(
    forecasts: _LongRows, hours: pd.DataFrame, known_at_us: np.ndarray | None
) -> pd.DataFrame:
    """As `day_ahead_weather`, of forecasts that are already arrays."""
    stamps = forecasts.stamps
    names = forecasts.names
    issued = _cut(stamps, hours, known_at_us)
    pieces = issued.pieces
    column = forecasts.column[pieces.period]
    is_irradiance = _is_among(names, IRRADIANCES)[column]

    is_newest = _is_newest(issued, names, column, is_irradiance)
    file_rank = forecasts.rank[pieces.period]
    is_used = is_newest & (file_rank == _least_of_its_kind(file_rank, issued, column, is_newest))

    # A sum becomes a rate per hour, and irradiance follows the clear sky.
    is_sum = _is_among(names, SUMS_OVER_THE_PERIOD)[forecasts.column]
    duration_h = (stamps.ends_us - stamps.starts_us) / HOUR_US
    period_means = forecasts.values / np.where(is_sum, duration_h, 1)
    values = period_means[pieces.period] * np.where(
        is_irradiance, pieces.clear_sky_factors(hours), 1
    )

    # A cell is one column in one hour. The cells are numbered hour by hour.
    cell = (pieces.hour * len(names) + column)[is_used]
    cell_count = len(hours) * len(names)
    weighted_sums = np.bincount(cell, (values * pieces.overlap_h)[is_used], cell_count)
    known_h = np.bincount(cell, pieces.overlap_h[is_used], cell_count)
    means = ratio(weighted_sums, known_h).reshape(len(hours), len(names))
    irradiance_lead = _lead_days(issued, is_used & is_irradiance, hours)
    lead = np.where(np.isnan(irradiance_lead), _lead_days(issued, is_used, hours), irradiance_lead)

    return _without_empty_columns(dict(zip(names, means.T, strict=True)) | {LEAD: lead}, hours)


def _without_empty_columns(columns: dict[str, np.ndarray], hours: pd.DataFrame) -> pd.DataFrame:
    """A row for each of `hours`, with those of the columns that have any value."""
    known = {name: values for name, values in columns.items() if not np.isnan(values).all()}
    return float_frame(known, hours.index)


def _without_superseded(
    issues: _WeatherStamps,
    model: np.ndarray,
    is_complete: np.ndarray,
    hours: pd.DataFrame,
    known_at_us: np.ndarray | None,
) -> np.ndarray:
    """The positions of those rows of `issues` from which `day_ahead_weather` may take a value.

    `model` numbers the model of each row. A row that `is_complete` has every variable of its model,
    so it supersedes that model's older rows of the same time.
    """
    issued = _cut(issues, hours, known_at_us)
    row = issued.pieces.period
    supersedes = issued.is_in_time & is_complete[row]
    most_ahead_us = _least_of_its_kind(issued.ahead_us, issued, model[row], supersedes)
    return np.unique(row[issued.is_in_time & (issued.ahead_us <= most_ahead_us)])


def lead_days_of(ahead_us: np.ndarray) -> np.ndarray:
    """The lead in whole days of a forecast that was issued so long before its day began."""
    # An hour is taken off, because the day on which the clocks go back has 25.
    return np.ceil((ahead_us - HOUR_US) / DAY_US).clip(min=1)


def _is_among(names: list[str], variables: list[str]) -> np.ndarray:
    """For each column's name, whether it is of one of these variables."""
    return np.array([split_name(name)[0] in variables for name in names], bool)


def _is_newest(
    issued: _Issued, names: list[str], column: np.ndarray, is_irradiance: np.ndarray
) -> np.ndarray:
    """Whether each piece is of the newest issue in time. `column` has its position in `names`."""
    _, group = np.unique([_chosen_with(name) for name in names], return_inverse=True)
    newest_us = _least_of_its_kind(issued.ahead_us, issued, group[column], issued.is_in_time)
    of_any_model_us = _least_of_its_kind(issued.ahead_us, issued, is_irradiance, issued.is_in_time)
    is_stale = is_irradiance & (issued.ahead_us - STALE_AFTER_US >= of_any_model_us)
    return issued.is_in_time & (issued.ahead_us == newest_us) & ~is_stale


def _chosen_with(name: str) -> str:
    """The column whose issue this one shares. Direct and diffuse agree only with their own GHI."""
    variable, model = split_name(name)
    return column_name("ghi", model) if variable in IRRADIANCES else name


def _cut(stamps: _WeatherStamps, hours: pd.DataFrame, known_at_us: np.ndarray | None) -> _Issued:
    """A row without `issued_at` counts as issued one day before its day began."""
    starts_us = stamps.starts_us
    ends_us = stamps.ends_us
    hour_starts_us = micros_of(hours, "period_start")
    hour_ends_us = micros_of(hours, "period_end")
    # In a half-hour time zone, each hour has two slots, which may come from different issues.
    all_edges_us = pd.unique(np.concatenate([hour_starts_us, hour_ends_us, starts_us, ends_us]))
    edges_us = np.unique(all_edges_us.clip(hour_starts_us[0], hour_ends_us[-1]))
    in_slots = Pieces.between(starts_us, ends_us, edges_us[:-1], edges_us[1:])
    hour_of_slot = np.searchsorted(hour_starts_us, edges_us[:-1], side="right") - 1
    pieces = in_slots._replace(hour=hour_of_slot[in_slots.hour])

    days = by_day(hours)
    day = days.of_row[pieces.hour]
    day_start_us = hour_starts_us[days.starts][day]
    stated_us = stamps.issued_us[pieces.period]
    issued_us = np.where(stated_us == _NOT_STATED, day_start_us - DAY_US, stated_us)
    ahead_us = day_start_us - issued_us
    is_in_time = ahead_us > 0 if known_at_us is None else issued_us <= known_at_us[day]
    return _Issued(pieces, in_slots.hour, ahead_us, is_in_time)


def _least_of_its_kind(
    values: np.ndarray, issued: _Issued, kind: np.ndarray, among: np.ndarray
) -> np.ndarray:
    """For each piece: the least value `among` those of its slot and its numbered `kind`."""
    cell = issued.slot * (int(kind.max(initial=0)) + 1) + kind
    least = np.full(cell.max(initial=0) + 1, _NEVER)
    np.minimum.at(least, cell[among], values[among])
    return least[cell]


def _lead_days(issued: _Issued, among: np.ndarray, hours: pd.DataFrame) -> np.ndarray:
    """For each hour, the shortest lead of these pieces; NaN if it has none."""
    lead_days = np.full(len(hours), np.nan)
    np.fmin.at(lead_days, issued.pieces.hour[among], lead_days_of(issued.ahead_us[among]))
    return lead_days


# By judgement, some light gets through any cloud if the clear sky is brighter than this.
SURE_LIGHT_W_M2 = 100.0
# Each model's own global irradiance has a column of this prefix and its name, even the main one.
OWN_GHI_PREFIX = f"ghi{MODEL_MARK}"
# A model's copy may have been rounded to whole numbers.
SAME_GHI_W_M2 = 0.5
# By judgement, two models may meet by chance in one hour or two, and not in so many on end.
MIN_DUPLICATE_HOURS = 3


def _mean_of_models(weather: pd.DataFrame, hours: pd.DataFrame) -> pd.DataFrame:
    """What `day_ahead_weather` gave, with the models' mean under each variable's plain name.

    The models' other columns stay, but for their direct and diffuse, and what a duplicate repeats.
    """
    columns, is_duplicate = _irradiances(weather, hours)
    names_by_variable: dict[str, list[str]] = {}
    for name in weather.columns:
        variable, model = split_name(name)
        if variable not in (*IRRADIANCES, LEAD):
            earlier_names = names_by_variable.setdefault(variable, [])
            values = variable_of(weather, name)
            is_repeated = np.any([columns[earlier] == values for earlier in earlier_names], axis=0)
            columns[name] = np.where(is_duplicate[model] & is_repeated, np.nan, values)
            earlier_names.append(name)
    for variable, names in names_by_variable.items():
        values = np.column_stack([columns[name] for name in names])
        columns[variable] = ratio(np.nansum(values, axis=1), count(values))

    has_weather = ~np.isnan(list(columns.values())).all(axis=0)
    columns[LEAD] = np.where(has_weather, variable_of(weather, LEAD), np.nan)
    return _without_empty_columns(columns, hours)


def ghi_by_model(weather: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each model's own global irradiance in W/m², from what `site_weather` gave."""
    return {
        name.removeprefix(OWN_GHI_PREFIX): variable_of(weather, name)
        for name in sorted(weather.columns)
        if name.startswith(OWN_GHI_PREFIX)
    }


def distinct_ghi_by_model(weather: pd.DataFrame, hours: pd.DataFrame) -> dict[str, np.ndarray]:
    """As `ghi_by_model`, with NaN in the hours in which a model is a duplicate."""
    by_model = ghi_by_model(weather)
    ghi = np.reshape(list(by_model.values()), (-1, len(hours)))
    return dict(zip(by_model, np.where(_is_duplicate(ghi, hours), np.nan, ghi), strict=True))


def _is_duplicate(ghi: np.ndarray, hours: pd.DataFrame) -> np.ndarray:
    """By model and hour: whether the model is an earlier one under another name.

    A service's best match changes its model with the place and the lead, even within a day. So two
    models are one on a day on which they never differ, and else in each long run of equal hours.
    """
    days = by_day(hours)
    is_duplicate = np.zeros(ghi.shape, bool)
    for earlier, later in combinations(range(len(ghi)), 2):
        difference_w_m2 = np.abs(ghi[earlier] - ghi[later])
        is_equal = difference_w_m2 <= SAME_GHI_W_M2
        differs = difference_w_m2 > SAME_GHI_W_M2
        runs = Groups(days.of_row, differs)
        # All models agree in the dark.
        is_long_run = runs.total(is_equal & (ghi[earlier] > SAME_GHI_W_M2)) >= MIN_DUPLICATE_HOURS
        is_duplicate[later] |= is_equal & (is_long_run | (days.total(differs) == 0))
    return is_duplicate


def _irradiances(
    weather: pd.DataFrame, hours: pd.DataFrame
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Each model's global irradiance, and their mean with direct and diffuse to match.

    The second result has, by model, the hours in which it is a duplicate.
    """
    models = sorted({MAIN_MODEL, *(split_name(name)[1] for name in weather.columns)})
    ghi, dni, dhi = (
        np.array([variable_of(weather, column_name(variable, model)) for model in models])
        for variable in IRRADIANCES
    )
    ghi = np.array([_without_zero_days(own, hours) for own in stated_ghi(hours, ghi, dni, dhi)])
    is_duplicate = _is_duplicate(ghi, hours)
    has_ghi = ~np.isnan(ghi)
    has_split = has_ghi & ~(np.isnan(dni) & np.isnan(dhi))
    # A duplicate's direct and diffuse count only if no earlier model has any.
    has_split &= ~is_duplicate | (has_split.cumsum(axis=0) == 1)

    def mean(values: np.ndarray, among: np.ndarray) -> np.ndarray:
        return ratio(np.where(among, values, 0).sum(axis=0), among.sum(axis=0))

    own = {OWN_GHI_PREFIX + model: of_model for model, of_model in zip(models, ghi, strict=True)}
    sky = {"ghi": mean(ghi, has_ghi & ~is_duplicate)}
    if has_split.any():
        means = [mean(values, has_split) for values in (ghi, dni, dhi)]
        sky = split_for(hours, sky["ghi"], dict(zip(IRRADIANCES, means, strict=True)))
    return own | sky, dict(zip(models, is_duplicate, strict=True))


def _without_zero_days(ghi: np.ndarray, hours: pd.DataFrame) -> np.ndarray:
    """NaN on a day without any light under a high sun. Such zeros stand for a missing value."""
    days = by_day(hours)
    is_sun_high = column_of(hours, "ghi_clear") > SURE_LIGHT_W_M2
    high_sun_ghi = np.where(is_sun_high, ghi, np.nan)
    has_several_hours = days.sum(~np.isnan(high_sun_ghi)) > 1
    is_all_zero = has_several_hours & (days.max(high_sun_ghi) <= 0)
    return np.where(is_all_zero[days.of_row], np.nan, ghi)


class SiteForecasts:
    """A site's rows of `raw_weather` and of `fetched_weather`, for `site_weather` at any moment."""

    def __init__(self, site: Site, from_files: pd.DataFrame, fetched: pd.DataFrame) -> None:
        self._from_files = from_files
        self._fetched = None if fetched.empty else _Fetched(site, fetched)

    def on(self, hours: pd.DataFrame, known_at_us: np.ndarray | None = None) -> pd.DataFrame:
        """As `site_weather`. In an hour that the owner's files cover, only they count."""

        def mean(weather: pd.DataFrame) -> pd.DataFrame:
            return weather if weather.empty else _mean_of_models(weather, hours)

        if self._fetched is None:
            return mean(day_ahead_weather(self._from_files, hours, known_at_us))
        values = self._fetched.long_rows(hours, known_at_us)
        of_service = mean(_values_on_hours(values, hours, known_at_us))
        if self._from_files.empty:
            return of_service
        own = mean(day_ahead_weather(self._from_files, hours, known_at_us))
        if own.empty:
            return of_service
        is_covered = own.notna().any(axis="columns")
        weather = own.combine_first(of_service.mask(is_covered, axis="index"))
        return weather.sort_index(axis="columns").dropna(axis="columns", how="all")


def site_weather(
    site: Site,
    from_files: pd.DataFrame,
    fetched: pd.DataFrame,
    hours: pd.DataFrame,
    known_at_us: np.ndarray | None = None,
) -> pd.DataFrame:
    """The weather forecast of each hour, as the mean of the weather models that have a value.

    Args:
        from_files: The site's rows of `raw_weather`, which come before the `fetched` ones.
        hours: Whole days of consecutive periods, with the sun, as from `pv.solar_hours`.
        known_at_us: By day, the last issue time that counts. By default, before the day begins.

    Returns:
        A row for each of `hours`, with the variables that have any value, in the units of
        `variables.RANGES`; each model's own as `<variable>__<model>`; and LEAD in days.
    """
    return SiteForecasts(site, from_files, fetched).on(hours, known_at_us)


def as_clear_as_their_day(
    values: np.ndarray, under_clear_sky: np.ndarray, has_weather: np.ndarray, days: Groups
) -> np.ndarray:
    """Hourly `values`, where an hour without weather gets the clear-sky index of its day.

    They have the unit of `under_clear_sky`. A day without any weather gets zeros.
    """
    clearness = ratio(days.sum(values), days.sum(under_clear_sky * has_weather), 0)
    return np.where(has_weather, values, clearness[days.of_row] * under_clear_sky)


class _Fetched:
    """Fetched weather, which has a column for each variable.

    Impossible values are left out, as are the models that only a neighbour has asked for.
    """

    def __init__(self, site: Site, rows: pd.DataFrame) -> None:
        models = [MAIN_MODEL, *site.weather_models]
        variables = [name for name in RANGES if name in rows]
        is_of_model = column_of(rows, "model")[:, None] == np.array(models, object)
        is_wanted = is_of_model.any(axis=1)
        self._stamps = _WeatherStamps.of(rows)
        self._model = is_of_model.argmax(axis=1)
        self._values = np.column_stack([floats_of(rows, name) for name in variables])
        lowest, highest = np.array([RANGES[name] for name in variables]).T
        self._is_given = (self._values >= lowest) & (self._values <= highest) & is_wanted[:, None]
        model_gives = np.array([self._is_given[own].any(axis=0) for own in is_of_model.T])
        self._is_complete = (self._is_given == model_gives[self._model]).all(axis=1) & is_wanted

        names = np.array([[column_name(name, model) for name in variables] for model in models])
        self._names = np.sort(names[model_gives])
        self._column = self._names.searchsorted(names)

    def long_rows(self, hours: pd.DataFrame, known_at_us: np.ndarray | None) -> _LongRows:
        """In the form of the files' rows. Superseded issues are dropped before that."""
        kept = _without_superseded(self._stamps, self._model, self._is_complete, hours, known_at_us)
        row_of_kept, variable = np.nonzero(self._is_given[kept])
        row = kept[row_of_kept]
        return _LongRows(
            stamps=self._stamps.at(row),
            values=self._values[row, variable],
            column=self._column[self._model[row], variable],
            names=self._names.tolist(),
            rank=np.zeros(len(row), int),
        )


# The snow model's three constants are by judgement, and are not measured against snow on a roof.
# Snow that fell longer ago is taken to be gone.
SNOW_MEMORY_DAYS = 21
# Without a snowfall column, precipitation in the cold is snow, a centimetre for each millimetre.
SNOW_BELOW_C = 0.5
SNOW_MELT_CM_PER_DEGREE_DAY = 1.5


def snow_change_cm(
    weather: pd.DataFrame, days: Groups, weights: np.ndarray | float = 1
) -> np.ndarray:
    """For each day, the snow that falls less what the air can melt. `weights` are by hour."""
    temp_air = variable_of(weather, "temp_air")
    stated_cm = variable_of(weather, "snowfall")
    implied_cm = variable_of(weather, "precipitation") * (temp_air < SNOW_BELOW_C)
    fall_cm = days.sum(weights * np.where(np.isnan(stated_cm), implied_cm, stated_cm))
    degree_hours = days.sum(weights * np.maximum(temp_air, 0))
    melt_cm = SNOW_MELT_CM_PER_DEGREE_DAY / 24 * degree_hours
    return fall_cm - melt_cm


def late_snow_change_cm(weather: pd.DataFrame, ghi_clear: np.ndarray, days: Groups) -> np.ndarray:
    """The part of `snow_change_cm` that follows the day's sunshine, and so acts a day later."""
    sunshine_gone = ratio(days.cumsum(ghi_clear), days.total(ghi_clear), otherwise=1)
    return snow_change_cm(weather, days, weights=sunshine_gone)


def snow_depth_cm(change_cm: np.ndarray) -> np.ndarray:
    """The depth of snow on each of consecutive days: at its start or its end, if that is more."""
    padded_cm = np.concatenate([np.zeros(SNOW_MEMORY_DAYS), change_cm])
    # Each row has a day's change, and then those of the days before it.
    backwards_cm = sliding_window_view(padded_cm, SNOW_MEMORY_DAYS + 1)[:, ::-1]
    # Warmth melts only what fell before it, so the depth is the largest sum back from the day.
    evening_cm = backwards_cm[:, :-1].cumsum(axis=1).max(axis=1)
    morning_cm = backwards_cm[:, 1:].cumsum(axis=1).max(axis=1)
    deepest_cm = np.maximum(morning_cm, evening_cm)
    return np.maximum(deepest_cm, 0)
