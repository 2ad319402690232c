"""Finds the roof's output among all of Home Assistant's statistics of energy and power.

Their recent hours become the columns of one table, in which the reader of files finds the PV. That
reader believes a name, since an owner exports a file for its PV. Here a "solar" sensor may be a
pump's, and "production" what the grid meter exports, so each must also follow the sun.
"""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.sources.files.file import MAX_NAMED, File
from fusion_pipeline.sources.files.finding.candidates import (
    Candidate,
    DayGrid,
    DaylightMatch,
    Likeness,
    Sky,
    against_daylight,
    candidate_of,
    mean_day,
)
from fusion_pipeline.sources.files.finding.relations import summed
from fusion_pipeline.sources.files.names import claim_of
from fusion_pipeline.sources.files.production import QuestionError, read_log
from fusion_pipeline.sources.files.selection import LogSheet
from fusion_pipeline.sources.files.sheets import read_sheets
from fusion_pipeline.sources.meters.meter import Roof
from fusion_pipeline.sources.services.home_assistant import KWH_DECIMALS, SERVICE, Dashboard, Server
from fusion_pipeline.util.errors import InputError

# The limits here are set by judgement. So many days have had some sun in most climates.
JUDGED_FOR = timedelta(days=14)
# A home may have hundreds of plugs. Its roof, grid and battery are among so many largest flows.
MAX_OTHER_FLOWS = 30
# Even in a dull week, a roof's best hour has this share of its size.
MIN_BEST_HOUR_SHARE = 0.005
# Under a low sun a roof gives a little, which the home uses up. So export is zero in many of those
# hours, also in a summer in which it otherwise follows the sun.
LOW_SUN_DEG = (5, 20)
MAX_ZERO_SHARE = 0.2
# A sensor shows so little if its steps are below this share of its high values.
FINE_SHARE = 0.01
# An estimate follows the sun as a roof does, so only its id or its integration gives it away.
_ESTIMATE = re.compile(r"forecast|estimat|predict|solcast|predbat|\bfusion(\b|_\w+_power_now)")


class Offer(NamedTuple):
    """Statistics that add up to what may be the roof's output, and how they behaved lately."""

    statistics: tuple[str, ...]
    daily_kwh: float
    match: DaylightMatch

    @property
    def follows_the_sun(self) -> bool:
        return self.match.likeness >= Likeness.UNEVEN


class Found(NamedTuple):
    """The `offers`, the likeliest first. `is_sure` says that the first needs no question."""

    offers: list[Offer]
    is_sure: bool = False


def find_sensors(server: Server, dashboard: Dashboard, site: Site, now: datetime) -> Found:
    """What may be the roof's output, among the statistics that are no estimate and no source."""
    integrations = server.integrations()
    kinds = {
        statistic: kind
        for statistic, kind in server.kinds().items()
        if statistic not in dashboard.others
        and not _ESTIMATE.search(f"{statistic} {integrations.get(statistic, '')}")
    }
    return found_in(server.hours(kinds, now - JUDGED_FOR, now), site)


def found_in(hours: Mapping[str, pd.DataFrame], site: Site) -> Found:
    """What may be the roof's output among these statistics, each with its hourly rows."""
    statistics = {_title(each, hours[each]): each for each in _worth_judging(hours, site)}
    if not statistics:
        return Found([])
    columns = {title: _column(hours[statistic]) for title, statistic in statistics.items()}
    table = pd.concat(columns, axis="columns", sort=True).round(KWH_DECIMALS)
    file = File(SERVICE, table.to_csv().encode(), site.timezone, roof=Roof.of(site))

    [sheet] = read_sheets(file)
    log = LogSheet.of(file, sheet)
    grid = DayGrid.of([log.sample])
    sky = Sky.over(Roof.of(site), grid)
    candidates = {
        output.column.title: candidate_of(
            log.sample, output, (statistics[output.column.title],), grid
        )
        for output in log.possible_outputs
    }

    answers, is_reader_sure = _readers_answers(file)
    offers = [_offer([candidates[title] for title in titles], sky) for titles in answers]
    if is_reader_sure and offers[0].follows_the_sun:
        return Found(offers, is_sure=True)

    for candidate in candidates.values():
        offer = _offer([candidate], sky)
        if offer.match.likeness == Likeness.SUNLIKE and offer not in offers:
            offers.append(offer)
    likely = [offer for offer in offers if offer.follows_the_sun]
    unlikely = [offer for offer in offers if not offer.follows_the_sun]
    is_sure = len(likely) == 1 and _leaves_no_doubt(likely[0])
    return Found([*likely, *unlikely][:MAX_NAMED], is_sure)


def _worth_judging(hours: Mapping[str, pd.DataFrame], site: Site) -> list[str]:
    """Of those that are not far too small, all that are named as PV, and the largest others."""
    # A counter's first row may hold its whole total.
    flows_kwh = {statistic: rows["energy_kwh"][1:].abs() for statistic, rows in hours.items()}
    active = [each for each in hours if flows_kwh[each].max() > MIN_BEST_HOUR_SHARE * site.kwp]
    active.sort(key=lambda statistic: -flows_kwh[statistic].sum())
    named = [statistic for statistic in active if claim_of(statistic) == "pv"]
    others = [statistic for statistic in active if statistic not in named]
    return named + others[:MAX_OTHER_FLOWS]


def _title(statistic: str, rows: pd.DataFrame) -> str:
    return f"{statistic} ({'kW' if rows['is_power'].iloc[0] else 'kWh'})"


def _column(rows: pd.DataFrame) -> pd.Series:
    """Each hour's mean power, or the counter at its end."""
    energy_kwh = rows.set_index("period_start")["energy_kwh"]
    return energy_kwh if rows["is_power"].iloc[0] else energy_kwh.cumsum()


def _readers_answers(file: File) -> tuple[list[list[str]], bool]:
    """The titles of the columns in each answer, and whether the reader would not ask."""
    try:
        logs = [read_log(file)]
        is_sure = True
    except InputError as error:
        logs = [answer.log for answer in error.answers] if isinstance(error, QuestionError) else []
        is_sure = False
    return [[output.column.title for output in log.outputs] for log in logs], is_sure


def _offer(parts: Sequence[Candidate], sky: Sky) -> Offer:
    whole = summed(parts)
    # Only the sum need have the roof's size.
    matches = [against_daylight(whole, sky)]
    matches += [against_daylight(part, sky=None) for part in parts]
    if any(_is_idle_under_low_sun(part, sky) for part in parts):
        matches.append(DaylightMatch(Likeness.UNLIKE, "begins late and ends early, as export does"))
    daily_kwh = float(mean_day(whole.rates.clip(min=0)).sum())
    return Offer(whole.answer, daily_kwh, min(matches, key=lambda match: match.likeness))


def _is_idle_under_low_sun(candidate: Candidate, sky: Sky) -> bool:
    rates = candidate.rates
    levels = np.unique(rates.round(KWH_DECIMALS))
    is_fine = (np.diff(levels) < FINE_SHARE * candidate.high).any()
    lowest_deg, highest_deg = LOW_SUN_DEG
    is_low = (sky.elevation_deg > lowest_deg) & (sky.elevation_deg < highest_deg)
    # A day without any output is an outage.
    is_judged = is_low & (rates > 0).any(axis=1, keepdims=True) & ~np.isnan(rates)
    return bool(is_fine and (rates[is_judged] <= 0).sum() > MAX_ZERO_SHARE * is_judged.sum())


def _leaves_no_doubt(offer: Offer) -> bool:
    is_named_otherwise = any(claim_of(each) in ("share", "other") for each in offer.statistics)
    return offer.match.likeness == Likeness.SUNLIKE and not is_named_otherwise
