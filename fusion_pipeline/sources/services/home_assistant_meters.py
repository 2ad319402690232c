"""Hands Home Assistant's rows to the meters, and gives the PV of each solar statistic.

The solar statistic of a hybrid inverter may be all that leaves it. Then it produces at night, and
the PV is found with the counters of the Energy dashboard's battery.
"""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.quality.assessment import DARK_ZENITH_DEG, MAX_DARK_FULL_LOAD_HOURS
from fusion_pipeline.solar.geometry import hours_of_sun
from fusion_pipeline.sources.meters.battery import includes_battery, without_battery
from fusion_pipeline.sources.meters.energy import metered
from fusion_pipeline.sources.meters.frozen import without_frozen
from fusion_pipeline.sources.meters.meter import Metered, Roof
from fusion_pipeline.sources.services.home_assistant import KWH_DECIMALS, SERVICE, Battery
from fusion_pipeline.util.frames import micros_of
from fusion_pipeline.util.hours import HOUR_US, duration_h

# Both are set by judgement. Output in so many nights is a habit, and no stray late report.
MIN_NIGHTS = 3
# The owner is told of that habit while it shows in so many last days.
NIGHTS_TOLD_FOR = timedelta(days=14)


class Source(NamedTuple):
    """A solar statistic, and the battery that it includes, if any."""

    statistic: str
    battery: Battery | None = None

    @property
    def name(self) -> str:
        """What messages call it."""
        return f"{SERVICE}'s {self.statistic}"

    @property
    def formula(self) -> str:
        """How its PV is found, such as "sensor.yield + sensor.charge - sensor.discharge"."""
        charge, discharge = self.battery or ((), ())
        return " - ".join([" + ".join([self.statistic, *charge]), *discharge])

    @classmethod
    def of_formula(cls, formula: str) -> "Source":
        added, *discharge = formula.split(" - ")
        statistic, *charge = added.split(" + ")
        return cls(statistic, Battery(tuple(charge), tuple(discharge)) if discharge else None)


# Gives some statistics' rows by id, with the columns of `Server.rows`. It leaves out any without.
RowsOf = Callable[[Sequence[str]], Mapping[str, pd.DataFrame]]


def pv_meters(
    statistics: Sequence[str],
    batteries: Callable[[], Sequence[Battery]],
    rows_of: RowsOf,
    site: Site,
) -> dict[Source, Metered]:
    """The PV of each of the solar `statistics` that has rows.

    The `batteries` and their rows are asked for only if a statistic produces at night.
    """
    outputs = {each: _output(rows, site) for each, rows in rows_of(statistics).items()}
    nightly = [each for each in outputs if len(_nights(outputs[each], site)) >= MIN_NIGHTS]
    unused = _battery_meters(batteries(), rows_of, site) if nightly else {}

    meters = {}
    for statistic, output in outputs.items():
        battery = _included_battery(output, unused, site) if statistic in nightly else None
        if battery:
            charge, discharge = unused[battery]
            output = without_battery(output, charge, discharge, site.timezone, Roof.of(site))
            taken = set(battery.statistics)
            unused = {each: unused[each] for each in unused if taken.isdisjoint(each.statistics)}
        meters[Source(statistic, battery)] = output
    return without_frozen(meters)


def night_warning(source: Source, meter: Metered, site: Site, now: datetime) -> str | None:
    """What is wrong and what to do, if a result of `pv_meters` still produces at night."""
    is_recent = meter.intervals["period_end"] > now - NIGHTS_TOLD_FOR
    nights_kwh = _nights(Metered(meter.intervals[is_recent]), site)
    if len(nights_kwh) < MIN_NIGHTS:
        return None
    if source.battery:
        counters = " and ".join(source.battery.statistics)
        advice = f"The battery's counters do not show that energy, so look at {counters}."
    else:
        advice = (
            "If it is what leaves a hybrid inverter, add that inverter's battery to the Energy "
            "dashboard, and Fusion takes the battery out. Or name a sensor of the panels alone in "
            "home_assistant_statistics."
        )
    return (
        f"{source.name} produces at night, about {nights_kwh.median():.1f} kWh each time, so it "
        f"is not the panels' output alone, and Fusion cannot learn from those days. {advice}"
    )


def _output(rows: pd.DataFrame, site: Site) -> Metered:
    if not rows["is_power"].iloc[-1]:
        return _counted([rows], site)
    power_kw = rows["energy_kwh"] / duration_h(rows)
    # A plug that measures use shows what is fed in as negative.
    if power_kw.sum() < 0:
        power_kw = -power_kw
    # What is negative now is the inverter's standby draw.
    values = {"stamp": rows["period_start"], "end": rows["period_end"], "value": power_kw.clip(0)}
    return metered(pd.DataFrame(values), "power", "period_start", site.timezone, Roof.of(site))


def _counted(counters: Sequence[pd.DataFrame], site: Site) -> Metered:
    """The sum of some counters, which is read whenever each that has begun has a row."""
    running = [rows.set_index("period_end")["energy_kwh"].cumsum() for rows in counters]
    each_kwh = pd.concat(running, axis="columns", sort=True).bfill(limit_area="outside")
    total_kwh = each_kwh.dropna().sum(axis="columns").round(KWH_DECIMALS)
    readings = pd.DataFrame({"stamp": total_kwh.index, "value": total_kwh.to_numpy()})
    return metered(readings, "counter", "reading", site.timezone, Roof.of(site))


class _BatteryMeters(NamedTuple):
    charge: Metered
    discharge: Metered


def _battery_meters(
    batteries: Sequence[Battery], rows_of: RowsOf, site: Site
) -> dict[Battery, _BatteryMeters]:
    """Of each battery that has rows, and of all together, since one inverter may have several."""
    rows = rows_of([statistic for battery in batteries for statistic in battery.statistics])
    known = [battery for battery in batteries if rows.keys() >= set(battery.statistics)]
    if len(known) > 1:
        charge = tuple(statistic for battery in known for statistic in battery.charge)
        discharge = tuple(statistic for battery in known for statistic in battery.discharge)
        known.append(Battery(charge, discharge))
    return {
        battery: _BatteryMeters(
            charge=_counted([rows[statistic] for statistic in battery.charge], site),
            discharge=_counted([rows[statistic] for statistic in battery.discharge], site),
        )
        for battery in known
    }


def _included_battery(
    output: Metered, batteries: Mapping[Battery, _BatteryMeters], site: Site
) -> Battery | None:
    """A home's batteries discharge at the same times, so the one that fits the nights best."""
    nights_kwh = _nights(output, site)
    misfits_kwh = {
        battery: nights_kwh.sub(_nights(meters.discharge, site), fill_value=0).abs().sum()
        for battery, meters in batteries.items()
        if includes_battery(output, meters.discharge)
    }
    return min(misfits_kwh, key=misfits_kwh.__getitem__, default=None)


def _nights(meter: Metered, site: Site) -> pd.Series:
    """By date, the kWh of the dark hours, where that is more than a meter's offset."""
    intervals = meter.intervals
    flowing = intervals[(intervals["energy_kwh"] > 0) & (duration_h(intervals) <= 1)]
    # The last energy of the evening may be reported an hour late.
    starts_us = micros_of(flowing, "period_start") - HOUR_US
    ends_us = micros_of(flowing, "period_end")
    light_h = hours_of_sun(site.latitude, site.longitude, starts_us, ends_us, 90 - DARK_ZENITH_DEG)
    flowing = flowing[light_h == 0]
    dates = flowing["period_start"].dt.tz_convert(site.timezone).dt.date
    nights_kwh = flowing["energy_kwh"].groupby(dates).sum()
    return nights_kwh[nights_kwh > MAX_DARK_FULL_LOAD_HOURS * site.kwp]
