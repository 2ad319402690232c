"""A roof's horizon, from the hours in which it saw the sun and those in which it did not.

A cloud takes the beam away as shade does, so a dark hour says little. But no shaded hour is bright,
so a lit one says much. Snow, an outage or a weak string dim whole days, which then say next to
nothing. The horizon is the line that fits this evidence best.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.config.horizon import Horizon
from fusion_pipeline.quality.curtailment import Curtailment
from fusion_pipeline.roof.logged_hours import logged_kw_per_kwp, modelled_kw_per_kwp
from fusion_pipeline.solar.horizon import STEP_MIDDLES, elevation_of, sun_path
from fusion_pipeline.solar.pv import clear_sky
from fusion_pipeline.solar.roof_geometry import Angles
from fusion_pipeline.util.arrays import ratio
from fusion_pipeline.util.days import day_numbers
from fusion_pipeline.util.frames import column_of
from fusion_pipeline.util.hours import by_day

# A learned horizon has one of the ELEVATIONS at each of the AZIMUTHS, in degrees.
AZIMUTH_STEP_DEG = 5
AZIMUTHS = np.arange(0.0, 360, AZIMUTH_STEP_DEG)
ELEVATIONS = np.arange(71)

# The constants were chosen together, on made-up ridges, trees and houses under the light of two
# sites of docs/accuracy.md, and by the false alarms of all eight as they are.

# The roof's size is this quantile of its output over the model, where the model is at half its top.
# It is high, since a log that began in autumn may have few hours without shade.
SIZE_LEVEL = 0.98
# Under this share of the stated size, the roof has not been seen in full sun.
MIN_SIZE = 0.45
# An hour can show shade only if the beam would add so much to it, and this share of what it gives
# head-on. A beam that grazes the roof is lost to the least error in the angles.
MIN_BEAM_KW_PER_KWP = 0.1
MIN_INCIDENT_SHARE = 0.22
# An hour is lit from this share of the beam on, and dark up to that one.
LIT_SHARE = 0.63
DARK_SHARE = 0.26
# Shade leaves the diffuse light. With less than this share of that, the inverter was off.
MIN_DIFFUSE_SHARE = 0.25
# A full battery looks like a wall in the west. A day is suspect if it loses this share more after
# its first sun than before it.
SUSPECT_LOSS_SHARE = 0.1
# Without the key `curtailed`, suspect days are passed over if more than this share of the season's
# sunny days is evidently curtailed. A season reaches so many days to each side.
CURTAILED_DAY_SHARE = 0.15
SEASON_REACH_DAYS = 21

# As log-likelihood ratios: what a lit hour says for a free sky, and a dark one for shade, on a day
# with no lit hour, with one, and with more. It takes months without sun to make a horizon, but some
# weeks close the last gap in a ridge, behind which no day has sun.
LIT_EVIDENCE = 3.5
DARK_EVIDENCE = np.array([0.015, 0.25, 0.8])
# In the same unit: what a degree of rise or fall costs, and a square degree of hidden sky. So a gap
# that the sun has not crossed yet is closed if it is narrow, and else left open.
SLOPE_COST = 0.05
CLOSED_GAP_DEG = 50
AREA_COST = 2 * SLOPE_COST / CLOSED_GAP_DEG
# What hides the highest sun so far is taken to reach so much higher. In spring the sun would
# otherwise rise over it each week.
CONTINUED_DEG = 7
# A new horizon must be so much better than the last one, since all that rests on it is redone.
CHANGE_COST = 2.0


def as_horizon(elevations: Sequence[float] | np.ndarray) -> Horizon:
    """The horizon with these elevations at the AZIMUTHS. If all are 0, it is an open sky."""
    if not np.any(elevations):
        return ()
    return tuple(zip(AZIMUTHS.tolist(), np.asarray(elevations, float).tolist(), strict=True))


def fit_horizon(
    sites: Sequence[Site], hours: pd.DataFrame, angles: Angles, last: Horizon = ()
) -> Horizon:
    """The horizon that the log shows.

    Args:
        sites: One site, with each set of angles that it may have. Shade must show under all of
            them. Its stated horizon is disregarded.
        hours: Logged hours, with the sun.
        angles: Stand in for those that the site leaves out.
        last: What an earlier fit gave. It stays unless another is clearly better.
    """
    latitude = sites[0].latitude
    evidence = np.max([_evidence_by_step(site, hours, angles) for site in sites], axis=0)
    has_evidence = evidence.any(axis=1)
    azimuth, elevation = sun_path(latitude, hours[has_evidence])
    nearest_azimuth = np.rint(azimuth / AZIMUTH_STEP_DEG).astype(int) % len(AZIMUTHS)
    # A step that no elevation hides is counted in a spare last column.
    lowest_that_hides = np.searchsorted(ELEVATIONS, elevation)
    by_cell = np.zeros((len(AZIMUTHS), len(ELEVATIONS) + 1))
    np.add.at(by_cell, (nearest_azimuth, lowest_that_hides), evidence[has_evidence])
    hidden_evidence = _continued_upward(by_cell).cumsum(axis=1)[:, :-1]
    costs = hidden_evidence + AREA_COST * AZIMUTH_STEP_DEG * ELEVATIONS

    # The line begins and ends toward the pole, where the sun seldom stands.
    pole = 0 if latitude >= 0 else len(AZIMUTHS) // 2
    line = np.roll(_cheapest_line(np.roll(costs, -pole, axis=0)), pole)
    last_line = elevation_of(last, AZIMUTHS).astype(int)
    is_better = _cost_of(line, costs) + CHANGE_COST < _cost_of(last_line, costs)
    return as_horizon(line) if is_better else last


def _evidence_by_step(site: Site, hours: pd.DataFrame, angles: Angles) -> np.ndarray:
    """By hour and step of `sun_path`: positive where the sun was seen, and negative where not."""
    days = by_day(hours)
    logged = logged_kw_per_kwp(site, hours)
    in_the_open = hours.assign(beam_share=1.0)
    sky = clear_sky(hours)
    [unshaded] = modelled_kw_per_kwp(site, in_the_open, sky, angles).T
    [shaded] = modelled_kw_per_kwp(site, in_the_open, sky.assign(dni=0.0), angles).T
    is_grazing = unshaded - shaded < MIN_INCIDENT_SHARE * column_of(sky, "dni") / 1000
    share = np.where(is_grazing, np.nan, _share_of_beam(logged, unshaded, shaded))
    is_lit = share >= LIT_SHARE
    is_dark = share <= DARK_SHARE
    is_dark &= ~_may_be_curtailed(site, hours, logged, unshaded, is_lit, is_dark)

    if_dark = DARK_EVIDENCE.take(days.total(is_lit).astype(int), mode="clip")[:, None]
    of_hour = LIT_EVIDENCE * is_lit[:, None] - if_dark * is_dark[:, None]
    evidence = np.repeat(of_hour, len(STEP_MIDDLES), axis=1)
    # An hour beside a dark one holds the shade's edge, and its share says where.
    for side, from_dark_side in ((-1, STEP_MIDDLES), (1, STEP_MIDDLES[::-1])):
        is_beside_dark = (days.shifted(is_dark, side) == 1) & (days.shifted(is_dark, -side) != 1)
        is_edge = (is_beside_dark & (share > DARK_SHARE))[:, None]
        is_hidden = from_dark_side < 1 - share[:, None]
        of_edge = np.where(is_hidden, -if_dark, np.maximum(of_hour, if_dark))
        evidence = np.where(is_edge, of_edge, evidence)
    return evidence / len(STEP_MIDDLES)


def _continued_upward(by_cell: np.ndarray) -> np.ndarray:
    """The evidence by azimuth and elevation, with its top repeated above the highest sun so far."""
    is_above_all = (by_cell[:, ::-1] != 0).cumsum(axis=1)[:, ::-1] == 0
    lifted = np.pad(by_cell, [(0, 0), (CONTINUED_DEG, 0)])[:, :-CONTINUED_DEG]
    return np.where(is_above_all, lifted, by_cell)


def _share_of_beam(logged: np.ndarray, unshaded: np.ndarray, shaded: np.ndarray) -> np.ndarray:
    """By hour: how much of a clear sky's beam the roof got; NaN where that cannot be told."""
    is_bright = unshaded >= unshaded.max() / 2
    size = np.quantile(ratio(logged, unshaded, otherwise=0)[is_bright], SIZE_LEVEL)
    at_stated_size = ratio(logged, size)
    beam = unshaded - shaded
    can_tell = (beam > MIN_BEAM_KW_PER_KWP) & (at_stated_size > MIN_DIFFUSE_SHARE * shaded)
    return np.where(can_tell & (size > MIN_SIZE), ratio(at_stated_size - shaded, beam), np.nan)


def _may_be_curtailed(
    site: Site,
    hours: pd.DataFrame,
    logged: np.ndarray,
    unshaded: np.ndarray,
    is_lit: np.ndarray,
    is_dark: np.ndarray,
) -> np.ndarray:
    """By hour. No battery is full before the sun has come, and a ridge takes both ends of a day."""
    days = by_day(hours)
    is_after_sun = days.cumsum(is_lit) > 0
    later_loss = days.sum(unshaded * is_dark * np.where(is_after_sun, 1, -1))
    is_suspect = later_loss > SUSPECT_LOSS_SHARE * days.sum(unshaded)

    is_curtailed = np.full(len(days), bool(site.curtailed))
    if site.curtailed is None:
        had_sun = days.any(is_lit)
        is_evident = Curtailment(logged, unshaded, unshaded, days).is_evident() & is_suspect
        dates = day_numbers(column_of(hours, "date"))[days.starts]
        is_near = np.abs(dates[:, None] - dates[had_sun]) <= SEASON_REACH_DAYS
        evident_count = (is_near & is_evident[had_sun]).sum(axis=1)
        is_curtailed = evident_count > CURTAILED_DAY_SHARE * is_near.sum(axis=1)
    return is_after_sun & (is_suspect & is_curtailed)[days.of_row]


def _cheapest_line(costs: np.ndarray) -> np.ndarray:
    """An elevation for each row of `costs`, from the ground and back to it, by Viterbi's method."""
    slope_costs = SLOPE_COST * np.abs(ELEVATIONS[:, None] - ELEVATIONS)
    totals = slope_costs[0]
    best_before = []
    for of_azimuth in costs:
        by_way = totals + slope_costs
        best_before.append(by_way.argmin(axis=1))
        totals = by_way[ELEVATIONS, best_before[-1]] + of_azimuth
    backwards = [(totals + slope_costs[0]).argmin()]
    for before in reversed(best_before[1:]):
        backwards.append(before[backwards[-1]])
    return np.array(backwards[::-1])


def _cost_of(line: np.ndarray, costs: np.ndarray) -> float:
    slopes = np.abs(line - np.roll(line, 1))
    return costs[np.arange(len(line)), line].sum() + SLOPE_COST * slopes.sum()
