"""Follows a roof's angles and shade from week to week. `orientation` and `shade` fit them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.config.horizon import Horizon
from fusion_pipeline.roof.orientation import Orientation, as_fitted, fit_orientation
from fusion_pipeline.roof.shade import fit_horizon
from fusion_pipeline.solar.horizon import beam_share
from fusion_pipeline.solar.roof_geometry import guessed_angles, lacks_angles
from fusion_pipeline.util.days import day_numbers
from fusion_pipeline.util.frames import column_of

# Shade is fitted once in so many days, in which the sun's path moves by up to three degrees.
REFIT_DAYS = 7
# A fit sees a year and some weeks, so that it knows the sky that the sun is about to enter.
MEMORY_DAYS = 400
# The angles take longer to fit, and change less. They wait until this share of the hours is new.
NEW_SHARE_FOR_ANGLES = 0.25


class Learned(NamedTuple):
    """What the log has shown so far. The angles were last tried on day number `angles_tried_on`."""

    orientation: Orientation
    horizon: Horizon = ()
    angles_tried_on: float = np.nan

    @classmethod
    def nothing(cls, site: Site) -> "Learned":
        """The state of a roof without a log."""
        return cls(Orientation(guessed_angles(site)))


def refit(learned: Learned, site: Site, hours: pd.DataFrame, day: int) -> Learned:
    """The state on a day on which a fit is due.

    Args:
        learned: The state on the day before.
        hours: Logged hours, with the sun. Only those of the MEMORY_DAYS before `day` are used.
        day: A day number.
    """
    days = day_numbers(column_of(hours, "date"))
    first, stop = days.searchsorted([day - MEMORY_DAYS, day])
    if first == stop:
        return learned
    hours = hours[first:stop]

    was_tried = days[first:stop] < learned.angles_tried_on
    if 1 - was_tried.mean() >= NEW_SHARE_FOR_ANGLES:
        # Shade that was found under unproven angles may be no more than their error.
        known_shade = learned.horizon if learned.orientation.describes(site) else ()
        shares = beam_share([site.horizon, known_shade], site.latitude, hours)
        orientation = fit_orientation(site, hours.assign(beam_share=shares)) or learned.orientation
        learned = learned._replace(orientation=orientation, angles_tried_on=day)

    sites = _with_likely_angles(site, learned.orientation)
    horizon = fit_horizon(sites, hours, learned.orientation.angles, learned.horizon)
    return learned._replace(horizon=horizon)


def _with_likely_angles(site: Site, fit: Orientation) -> list[Site]:
    """Wrong angles look like shade, and stated ones may be as wrong as those of an unsure fit."""
    if not fit.describes(site):
        return [site]
    if fit.is_sure or lacks_angles(site):
        return [as_fitted(site)]
    return [site, as_fitted(site)]
