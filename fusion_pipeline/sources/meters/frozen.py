"""One counter of several that stands still while the others count.

Until it catches up, nothing shows whether it has frozen or its inverter is off. So that time is
left out and the owner is told. A counter that stays so for weeks is believed.
"""

from collections.abc import Hashable, Mapping
from typing import TypeVar

import numpy as np

from fusion_pipeline.sources.meters.faults import Findings
from fusion_pipeline.sources.meters.meter import Metered
from fusion_pipeline.sources.meters.units import last_digit
from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.days import HOURS_PER_DAY
from fusion_pipeline.util.frames import micros_of
from fusion_pipeline.util.hours import HOUR_US

Name = TypeVar("Name", bound=Hashable)

# A standstill is longer than any night, and is believed after so long.
MIN_STANDSTILL_H = HOURS_PER_DAY
MAX_STANDSTILL_H = 14 * HOURS_PER_DAY
# By its share of the roof, the counter should have risen by so many of its last digits, and by
# this share of its mean day. On a dark day a small array may never wake up.
MIN_MISSED_DIGITS = 3
MIN_MISSED_DAY_SHARE = 0.1


def without_frozen(meters: Mapping[Name, Metered]) -> dict[Name, Metered]:
    """The meters of one roof, in which each counter's standstills are not known."""
    return {
        name: _without_standstills(meter, [meters[other] for other in meters if other != name])
        for name, meter in meters.items()
    }


def _without_standstills(meter: Metered, others: list[Metered]) -> Metered:
    intervals = meter.intervals
    energy_kwh = intervals["energy_kwh"].to_numpy()
    is_moving = energy_kwh > 0
    if not others or not intervals["is_counted"].any() or not is_moving.any():
        return meter
    spells = Groups(is_moving)
    starts_us = micros_of(intervals, "period_start")[spells.starts]
    ends_us = np.append(starts_us[1:], micros_of(intervals, "period_end")[-1])
    length_h = (ends_us - starts_us) / HOUR_US

    others_kwh = np.sum([_kwh_between(other, starts_us, ends_us) for other in others], axis=0)
    own_kwh = np.nansum(energy_kwh)
    missed_kwh = others_kwh * own_kwh / max(others_kwh.sum(), own_kwh)
    mean_day_kwh = own_kwh / length_h.sum() * HOURS_PER_DAY
    resolution_kwh = last_digit(energy_kwh[is_moving])
    least_kwh = max(MIN_MISSED_DIGITS * resolution_kwh, MIN_MISSED_DAY_SHARE * mean_day_kwh)
    # The first spell may be that of an inverter that was not yet there.
    is_standstill = spells.any(energy_kwh == 0) & (np.arange(len(spells)) > 0)
    is_standstill &= (length_h >= MIN_STANDSTILL_H) & (length_h <= MAX_STANDSTILL_H)
    is_standstill &= missed_kwh > least_kwh

    findings = Findings(day_count=int(length_h.sum() / HOURS_PER_DAY))
    findings.add_fault(
        "standstill", starts_us[is_standstill], ends_us[is_standstill], missed_kwh[is_standstill]
    )
    known_kwh = np.where(is_standstill[spells.of_row], np.nan, energy_kwh)
    return meter._replace(
        intervals=intervals.assign(energy_kwh=known_kwh), faults=(*meter.faults, *findings.faults)
    )


def _kwh_between(meter: Metered, starts_us: np.ndarray, ends_us: np.ndarray) -> np.ndarray:
    """The energy of the intervals that end within each span."""
    own_ends_us = micros_of(meter.intervals, "period_end")
    running_kwh = np.append(0, np.nancumsum(meter.intervals["energy_kwh"].to_numpy()))
    first = np.searchsorted(own_ends_us, starts_us, side="right")
    stop = np.searchsorted(own_ends_us, ends_us, side="right")
    return running_kwh[stop] - running_kwh[first]
