"""What the linear part has found out about each of its variables."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import pandas as pd

from fusion_pipeline.models.alhm.linear import TimeVaryingLinear


class Coefficient(NamedTuple):
    """By time, `course` has the `estimate`, its band from `lower` to `upper`, and `in_use`.

    The one in use is shrunk toward a constant. All are per standard deviation of the variable.
    A dropped variable has no course.
    """

    name: str
    verdict: Literal["varies", "constant", "dropped"]
    course: pd.DataFrame | None


def coefficients(linear: TimeVaryingLinear, names: Sequence[str]) -> list[Coefficient]:
    """One for each of `names`: the intercept's, and then those of the variables."""
    bands = linear.bands_
    kept = {}
    for position, column in enumerate(linear.kept_):
        course = {
            "in_use": linear.coefficients_[:, position],
            "estimate": bands.centre[:, position],
            "lower": bands.centre[:, position] - bands.half_width[:, position],
            "upper": bands.centre[:, position] + bands.half_width[:, position],
        }
        kept[column] = Coefficient(
            name=names[column],
            verdict="varies" if bands.is_varying[position] else "constant",
            course=pd.DataFrame(course, linear.times_),
        )
    return [
        kept.get(column, Coefficient(name, "dropped", course=None))
        for column, name in enumerate(names)
    ]
