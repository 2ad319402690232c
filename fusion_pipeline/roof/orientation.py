"""A roof's tilt and azimuth, from the shape of its clearest days.

The output under a cloudless sky is fitted to those days, at whatever size fits best. The loss is
Cauchy's, so hours under cloud or shade count little, and no weather forecast is needed.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from pvlib import atmosphere, clearsky

from fusion_pipeline.config import Site
from fusion_pipeline.roof.logged_hours import logged_kw_per_kwp, modelled_kw_per_kwp
from fusion_pipeline.solar.roof_geometry import (
    Angles,
    Plane,
    guessed_angles,
    lacks_angles,
    planes_of,
    without_angles,
)
from fusion_pipeline.util.arrays import Groups, ratio
from fusion_pipeline.util.days import day_numbers
from fusion_pipeline.util.frames import column_of, float_frame
from fusion_pipeline.util.hours import by_day

# The constants were chosen together, on seven sites of docs/accuracy.md, and on made-up roofs
# under the light that was measured at two of them.

# One day of each week is taken, so that all seasons count. It is the best by its energy over the
# week's highest, less its roughness times this factor.
ROUGHNESS_FACTOR = 5.0
# An hour adds no more than this to the roughness, so that an edge of shade leaves a day clear.
MAX_BEND = 0.15
# A day had sun if an hour's output reached this share of the clear sky's, in kW per kWp and kW/m².
# Under fog, snow or behind a ridge a day is smooth too, and would look like one of a flat roof.
MIN_SUNNY_SHARE = 0.45
# A day counts half at this roughness, or at that of the smoothest quarter of days if that is more.
HALF_WEIGHT_ROUGHNESS = 0.04
# Under a lower sun, the model of the sky errs more than the angles do.
MAX_ZENITH_DEG = 80.0
# Hours within this share of the highest output are left out, since an inverter may have cut them.
CLIPPED_SHARE = 0.97
# A fit needs so many hours, each counted by its weight.
MIN_CLEAR_HOURS = 4.0
# The clearest days are cleaner than the usual clear sky, with its monthly turbidity. That one has
# too little light under a low sun, which made roofs look flatter.
AEROSOL_DEPTH = 0.05
PRECIPITABLE_WATER_CM = 1.5

# Residuals are counted in this share of a high output. A shortfall of more than MAX_SHORTFALL of
# those is a cloud or shade, and costs no more.
RESIDUAL_SCALE = 0.04
MAX_SHORTFALL = 3.0
# The search for the size begins at this quantile of output over the model.
SIZE_LEVEL = 0.75
SIZE_REWEIGHTINGS = 3
# Lying so many degrees from the guess costs about as much as one hour that fits badly.
PRIOR_DEG = 30.0

# A candidate is a row of tilt, azimuth and opposite share. Limits are the least and the most.
PLANE_STARTS = np.array(list(product((15, 35, 55), range(0, 360, 30), (0,))), float)
PLANE_LIMITS = np.array([(0, 0, 0), (90, 360, 0)])
# A gable faces roughly east and west. Any other looks too much like one plane.
GABLE_AZIMUTH = 90
GABLE_STARTS = np.array(list(product((15, 30, 45), (65, 90, 115), (0.3, 0.5, 0.7))))
GABLE_LIMITS = np.array([(10, 45, 0.25), (70, 135, 0.75)])
# It is taken if it leaves at most the first share of one plane's loss. To save time, it is not
# searched for if all of its starts leave more than the second.
GABLE_LOSS_SHARE = 0.95
HOPELESS_LOSS_SHARE = 2.0
# Each round of the search tries circles of these radii about the best candidate so far.
SEARCH_RADII_DEG = (10.0, 4.0, 1.5)
MAX_SEARCH_ROUNDS = 8

# Angles fit as well as the best ones while their loss is higher by less than the first number, for
# chance, plus the second for each hour, for what the model lacks.
CHANCE_LOSS = 3.0
MODEL_LOSS_PER_HOUR = 0.05
# The loss is probed in so many directions, at these distances from the best angles.
PROBE_COUNT = 24
PROBED_DEG = (10.0, 15.0, 20.0, 30.0, 45.0)
# A probe counts if it has come this share of its distance.
FAR_SHARE = 0.8
# A fit is sure within so many degrees, if it rests on enough days and follows them closely.
SURE_DEG = 15.0
SURE_DAYS = 4
SURE_LOSS_PER_HOUR = 1.0
# With a higher loss than this, the days were not clear at all.
MAX_LOSS_PER_HOUR = 1.4
# Stated angles are contradicted from so many degrees away, if they also fit worse.
CONTRADICTING_DEG = 20.0

Losses = Callable[[np.ndarray], np.ndarray]


class Orientation(NamedTuple):
    """What the log shows of the angles. The defaults are those of a guess.

    The other fields are columns of `roof_geometry`.
    """

    angles: Angles
    uncertainty_deg: float = np.nan
    clear_days: int = 0
    is_sure: bool = False
    contradicts_settings: bool = False

    def describes(self, site: Site) -> bool:
        """Whether it is a fit, and no guess, that can stand for the site's arrays.

        Arrays that are stated to face several ways say more, unless the log contradicts them.
        """
        faces_one_way = len({(array.tilt, array.azimuth) for array in site.arrays}) == 1
        is_fitted = not np.isnan(self.uncertainty_deg)
        return is_fitted and (lacks_angles(site) or faces_one_way or self.contradicts_settings)


class ClearHours(NamedTuple):
    """The hours of the clearest days, with their sky, their output and the weight of each."""

    sun: pd.DataFrame
    sky: pd.DataFrame
    kw_per_kwp: np.ndarray
    weight: np.ndarray

    def losses(self, site: Site, angles: Angles) -> np.ndarray:
        """For each entry of `angles`, at the size that reweighted least squares finds for it."""
        modelled = modelled_kw_per_kwp(site, self.sun, self.sky, angles)
        logged = self.kw_per_kwp[:, None]
        scale = RESIDUAL_SCALE * np.quantile(logged, 0.9)
        is_high = self.kw_per_kwp >= np.median(logged)
        size = np.quantile(ratio(logged[is_high], modelled[is_high], 1), SIZE_LEVEL, axis=0)
        for _ in range(SIZE_REWEIGHTINGS):
            residuals = (logged - size * modelled) / scale
            weight = self.weight[:, None] * (residuals > -MAX_SHORTFALL) / (1 + residuals**2)
            size = ratio((weight * modelled * logged).sum(0), (weight * modelled**2).sum(0), 1)
        residuals = np.maximum((logged - size * modelled) / scale, -MAX_SHORTFALL)
        return (self.weight[:, None] * np.log1p(residuals**2)).sum(axis=0)


def _clear_hours(site: Site, hours: pd.DataFrame) -> ClearHours | None:
    days = by_day(hours)
    kw_per_kwp = logged_kw_per_kwp(site, hours)
    is_high = column_of(hours, "zenith") < MAX_ZENITH_DEG
    # On any plane a clear day is close to a sine, which bends by just so much in an hour.
    neighbours = days.shifted(kw_per_kwp, -1) + days.shifted(kw_per_kwp, 1)
    bends = np.abs(neighbours - 2 * np.cos(2 * np.pi / 24) * kw_per_kwp)
    relative_bends = ratio(bends, days.max(kw_per_kwp)[days.of_row]).clip(max=MAX_BEND)
    roughness = days.mean(np.where(is_high, relative_bends, np.nan))
    is_sunny = kw_per_kwp > MIN_SUNNY_SHARE * column_of(hours, "ghi_clear") / 1000

    weeks = Groups(day_numbers(column_of(hours, "date"))[days.starts] // 7)
    day_kwh = days.sum(kw_per_kwp)
    merit = ratio(day_kwh, weeks.max(day_kwh)[weeks.of_row]) - ROUGHNESS_FACTOR * roughness
    is_taken = (merit == weeks.max(merit)[weeks.of_row]) & days.any(is_high & is_sunny)

    is_unshaded = column_of(hours, "beam_share") == 1
    is_kept = is_taken[days.of_row] & is_high & is_unshaded & (kw_per_kwp > 0)
    if not is_kept.any():
        return None
    is_kept &= kw_per_kwp < CLIPPED_SHARE * np.quantile(kw_per_kwp[is_kept], CLIPPED_SHARE)
    half_weight_roughness = max(HALF_WEIGHT_ROUGHNESS, np.quantile(roughness[is_taken], 0.25))
    weight = 1 / (1 + (roughness / half_weight_roughness) ** 4)
    sun = hours[is_kept]
    return ClearHours(sun, _clean_sky(site, sun), kw_per_kwp[is_kept], weight[days.of_row][is_kept])


def _clean_sky(site: Site, sun: pd.DataFrame) -> pd.DataFrame:
    irradiances = clearsky.simplified_solis(
        apparent_elevation=90 - column_of(sun, "apparent_zenith"),
        aod700=AEROSOL_DEPTH,
        precipitable_water=PRECIPITABLE_WATER_CM,
        pressure=atmosphere.alt2pres(site.altitude_m or 0),
        dni_extra=column_of(sun, "dni_extra"),
    )
    return float_frame(irradiances, sun.index)


def as_fitted(site: Site) -> Site:
    """The site without the angles that are fitted: those that it leaves out, or else all."""
    return site if lacks_angles(site) else without_angles(site)


def fit_orientation(site: Site, hours: pd.DataFrame) -> Orientation | None:
    """Fits one plane or a gable, in place of the angles that `as_fitted` leaves out.

    Args:
        hours: Logged hours, with the sun. Those whose `beam_share` is under 1 are left out.

    Returns:
        None if there are too few clear hours, or no angles fit them. On a curtailed site, also
        if the fit is unsure.
    """
    clear = _clear_hours(site, hours)
    if clear is None or (hour_count := clear.weight.sum()) < MIN_CLEAR_HOURS:
        return None
    fitted_site = as_fitted(site)
    guess = guessed_angles(site)

    def losses(candidates: np.ndarray) -> np.ndarray:
        angles = Angles(*candidates.T)
        usual_azimuth = np.where(angles.opposite_share > 0, GABLE_AZIMUTH, guess.azimuth)
        from_guess_deg = np.abs(_slope(angles) - _slope(Angles(guess.tilt, usual_azimuth)))
        return clear.losses(fitted_site, angles) + (from_guess_deg / PRIOR_DEG) ** 2

    limits = _without_stated(PLANE_LIMITS, fitted_site)
    best, loss = _search(losses, PLANE_STARTS, limits)
    if any(array.azimuth is None for array in fitted_site.arrays):
        gable_limits = _without_stated(GABLE_LIMITS, fitted_site)
        gable, gable_loss = _search(losses, GABLE_STARTS, gable_limits, HOPELESS_LOSS_SHARE * loss)
        if gable_loss < GABLE_LOSS_SHARE * loss:
            best, loss, limits = gable, gable_loss, gable_limits
    if loss > MAX_LOSS_PER_HOUR * hour_count:
        return None
    angles = Angles(float(round(best[0])), float(round(best[1]) % 360), round(float(best[2]), 2))

    tolerated_loss = loss + CHANCE_LOSS + MODEL_LOSS_PER_HOUR * hour_count
    uncertainty_deg = _uncertainty_deg(losses, best, limits, tolerated_loss)
    clear_days = round(by_day(clear.sun).max(clear.weight).sum())
    is_close = loss <= SURE_LOSS_PER_HOUR * hour_count
    is_sure = bool(is_close and uncertainty_deg <= SURE_DEG and clear_days >= SURE_DAYS)
    # Days that were cut short look like those of a roof that faces east.
    if site.curtailed and not is_sure:
        return None
    contradicts_settings = bool(
        is_sure
        and not lacks_angles(site)
        and _degrees_from_stated(site, angles) > CONTRADICTING_DEG
        and clear.losses(site, angles).item() > tolerated_loss
    )
    return Orientation(angles, uncertainty_deg, clear_days, is_sure, contradicts_settings)


def _degrees_from_stated(site: Site, angles: Angles) -> float:
    """How far the roof's mean slope is with these angles from that with the stated ones."""

    def mean_slope(of_site: Site) -> complex:
        planes = [plane for array in of_site.arrays for plane in planes_of(array, angles)]
        return np.average([_slope(plane) for plane in planes], weights=[x.kwp for x in planes])

    return abs(mean_slope(without_angles(site)) - mean_slope(site))


def _without_stated(limits: np.ndarray, site: Site) -> np.ndarray:
    """The limits, closed on an angle that no array leaves out, since the log says nothing of it."""
    limits = limits.astype(float)
    fitted = [array for array in site.arrays if None in (array.tilt, array.azimuth)]
    for column, stated in enumerate(zip(*((x.tilt, x.azimuth) for x in fitted), strict=True)):
        if None not in stated:
            limits[:, column] = stated[0]
    return limits


def _slope(plane: Angles | Plane) -> np.ndarray:
    """Tilt and azimuth as a complex number. Distances are then degrees, also near a flat plane."""
    return plane.tilt * np.exp(1j * np.radians(plane.azimuth))


def _around(best: np.ndarray, radius_deg: float, count: int) -> np.ndarray:
    """So many candidates on a circle about the best one."""
    circle = _slope(Angles(*best)) + radius_deg * np.exp(2j * np.pi * np.arange(count) / count)
    azimuth = np.angle(circle, deg=True) % 360
    return np.column_stack([np.abs(circle), azimuth, np.full(count, best[2])])


def _search(
    losses: Losses, starts: np.ndarray, limits: np.ndarray, hopeless_loss: float = np.inf
) -> tuple[np.ndarray, float]:
    """The best candidate and its loss, by a pattern search."""
    starts = starts.clip(*limits)
    of_starts = losses(starts)
    best, loss = starts[of_starts.argmin()], of_starts.min()
    for _ in range(MAX_SEARCH_ROUNDS if loss < hopeless_loss else 0):
        circles = [_around(best, radius_deg, count=8) for radius_deg in SEARCH_RADII_DEG]
        other_shares = best + np.outer([-0.1, -0.03, 0.03, 0.1], [0, 0, 1])
        candidates = np.vstack([*circles, other_shares]).clip(*limits)
        of_candidates = losses(candidates)
        if of_candidates.min() >= loss:
            break
        best, loss = candidates[of_candidates.argmin()], of_candidates.min()
    return best, loss


def _uncertainty_deg(
    losses: Losses, best: np.ndarray, limits: np.ndarray, tolerated_loss: float
) -> float:
    """The first of PROBED_DEG at which no candidate fits as well as the best, or else the last."""
    for radius_deg in PROBED_DEG:
        probes = _around(best, radius_deg, PROBE_COUNT).clip(*limits)
        # The limits may have put a probe back beside the best.
        moved_deg = np.abs(_slope(Angles(*probes.T)) - _slope(Angles(*best)))
        fits_as_well = (losses(probes) <= tolerated_loss) & (moved_deg > FAR_SHARE * radius_deg)
        if not fits_as_well.any():
            break
    return radius_deg
