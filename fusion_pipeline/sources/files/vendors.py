"""What sets each vendor's export apart, and the names of a log's inverters.

Patterns match names in the form of `text.normal`.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from fusion_pipeline.sources.files.file import File
from fusion_pipeline.sources.files.header import Header, SheetColumn
from fusion_pipeline.sources.files.stamps import USUAL_ORDERS
from fusion_pipeline.sources.meters.meter import Kind, Role

# These date orders are for portals that write 01/31/2025.
MONTH_FIRST = {**USUAL_ORDERS, "/": "mdy"}


class Channel(NamedTuple):
    """A column with PV output. `pattern` matches its name, and may leave out the unit.

    Without a `kind`, the unit tells whether it is power or energy. `unit` counts if the file states
    none. Where several columns match, each is an inverter and they add up.
    """

    pattern: str
    kind: Kind | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Vendor:
    """A format of export, recognised by finding `signature` in one of the header's cells.

    The first of `channels` with values is read, and `role` is what its stamps mark. `date_orders`
    and `decimal_mark` count only where the file leaves them open.
    """

    name: str
    signature: str
    channels: tuple[Channel, ...]
    role: Role = "period_start"
    date_orders: Mapping[str, str] = field(default_factory=lambda: USUAL_ORDERS)
    decimal_mark: str | None = None

    @property
    def is_listed(self) -> bool:
        """Whether it is one of `VENDORS`, and not Fusion's own layout or an unknown one."""
        return self.signature != ""


# The first vendor whose signature and channels are found is taken.
VENDORS = (
    Vendor(
        "SMA inverter web page",
        signature=r"^metering_totwhout",
        channels=(Channel("metering_totwhout", kind="counter", unit="Wh"),),
        role="reading",
    ),
    Vendor(
        "Huawei FusionSolar",
        signature=r"^statistical_period|^statistikzeitraum|^inverter_yield",
        channels=(
            Channel("pv_yield|pv_ertrag"),
            Channel("inverter_yield|wechselrichterertrag"),
            Channel("yield|ertrag"),
            Channel("total_yield|gesamtertrag", kind="counter"),
        ),
    ),
    Vendor(
        "SMA Sunny Explorer or SBFspot",
        signature=r"^version_csv1|^sbfspot$|^(counter|analog|etotal)$",
        channels=(
            Channel("day_yield|tagesertrag|dagopbrengst", kind="today", unit="kWh"),
            Channel(
                "total_yield|gesamtertrag|totale?_opbrengst|etotal", kind="counter", unit="kWh"
            ),
        ),
        role="period_end",
    ),
    Vendor(
        "SMA Sunny Portal",
        signature=r"^time_period$|^zeitraum$|mean_values|mittelwerte|meter_change|zähleränderung",
        channels=(
            Channel("pv_(power_)?generation(_mean_values|_meter_change)?"),
            Channel("pv_erzeugung(_mittelwerte|_zähleränderung)?"),
            Channel("total_generation|gesamterzeugung"),
        ),
        role="period_end",
    ),
    Vendor(
        "Fronius Solar.web",
        signature=(
            r"^(date_and_time|datum_und_uhrzeit|data_e_ora|date_et_heure|datum_en_tijd"
            r"|fecha_y_hora)$"
        ),
        channels=(
            Channel("pv_produ[ck]ti(on|e)|produzione_fv|production_pv"),
            Channel("gesamt_erzeugung|produzione_totale|total_production|production_totale"),
            Channel("total_system|gesamtanlage|impianto_completo"),
            Channel("energ(y|ie|ia)_(per|pro)_(inverter|wechselrichter)_.+"),
        ),
        role="period_end",
    ),
    Vendor(
        "SolarEdge, in English",
        signature=r"^(system|solar)_production_k?w",
        channels=(Channel("solar_production"), Channel("system_production")),
        date_orders=MONTH_FIRST,
    ),
    Vendor(
        "SolarEdge",
        signature=r"^(energy|power|production)_value_|^zähler|^energie_wh$",
        channels=(Channel("energie"), Channel("(energy|power|production)_value")),
    ),
    Vendor(
        "Enphase",
        signature=r"^(energy|power)_produced",
        channels=(Channel("energy_produced"), Channel("power_produced")),
        date_orders=MONTH_FIRST,
        decimal_mark=".",
    ),
    Vendor(
        "Growatt",
        signature=r"^eac_?(today|total)|^pac_w$",
        channels=(
            Channel("eac_?total", kind="counter"),
            Channel("eac_?today", kind="today"),
            Channel("pac"),
        ),
        role="reading",
    ),
    Vendor(
        "GoodWe SEMS",
        signature=r"^work(ing)?_mode$",
        channels=(Channel("total_generation", kind="counter"), Channel("power")),
        role="reading",
        date_orders={},
    ),
    Vendor(
        "Solarman or Deye",
        signature=r"^updated_time$",
        channels=(
            Channel("production_power"),
            Channel("(daily_)?production(_today|_this_day)?", kind="today"),
        ),
        role="reading",
    ),
    Vendor(
        "Tesla",
        signature=r"^date_time$|powerwall",
        channels=(Channel("solar(_energy)?"),),
    ),
    Vendor(
        "Tesla's API",
        signature=r"^solar_energy_exported$",
        channels=(Channel("solar_energy_exported", unit="Wh"),),
    ),
    Vendor(
        "PVOutput",
        signature=r"^pvoutput_wh",
        channels=(
            Channel("pvoutput_wh_today", kind="today", unit="Wh"),
            Channel("pvoutput", kind="energy"),
        ),
        role="reading",
    ),
    Vendor(
        "Home Assistant history",
        signature=r"^last_changed$",
        channels=(Channel("state"),),
        role="change",
    ),
    Vendor(
        "Home Assistant energy dashboard",
        signature=r"^solar_production$",
        channels=(Channel("solar_production", kind="energy"),),
    ),
)

OWN_NAME = "Fusion's own"
# The value columns of Fusion's own layout, and its time columns that do not mark a reading.
OWN_CHANNELS = (
    Channel("energy_kwh"),
    Channel("energy_wh"),
    Channel("power_kw"),
    Channel("power_w"),
    Channel("counter_kwh", kind="counter"),
)
OWN_ROLES: dict[str, Role] = {"period_start": "period_start", "period_end": "period_end"}


_SERIAL_AS_LABEL = re.compile(r"(?:SN: ?)?(\d{6,})")
_SERIAL_IN_PREAMBLE = re.compile(
    r"(?:^|\s)(?:sn|s/n|serial ?(?:number|no)?)[:\t ]+(\w*\d\w*)", re.IGNORECASE
)


class Origin(NamedTuple):
    """Where in a sheet some intervals come from. `serial` and `series` are empty if not given."""

    serial: str
    series: str
    column: str


def serial_number(header: Header, column: SheetColumn) -> str:
    """The serial number above the column, or else the one in the preamble; empty without either."""
    for label in column.labels:
        in_label = _SERIAL_AS_LABEL.fullmatch(label)
        if in_label:
            return in_label[1]
    in_preamble = _SERIAL_IN_PREAMBLE.search(header.text)
    return in_preamble[1] if in_preamble else ""


def with_inverter_names(
    parts: dict[Origin, pd.DataFrame], file: File, vendor: Vendor
) -> pd.DataFrame:
    """The rows of all `parts` in one frame, with the columns `naming` and `inverter`."""
    name_source, names = _inverter_names(list(parts), file, vendor)
    named_parts = [
        part.assign(naming=name_source, inverter=name)
        for part, name in zip(parts.values(), names, strict=True)
    ]
    return pd.concat(named_parts, ignore_index=True)


def _inverter_names(origins: list[Origin], file: File, vendor: Vendor) -> tuple[str, list[str]]:
    """Where the inverters' names come from (the column `naming`), and the name of each.

    The owner's names and a vendor's serial numbers hold across files. Other names do not.
    """
    is_single = len(origins) == 1
    owner_name = file.hints.inverter
    if owner_name and is_single:
        return "owner", [owner_name]
    if owner_name:
        return "owner", [f"{owner_name} {number}" for number in range(len(origins))]

    serials = [origin.serial for origin in origins]
    if all(serials) and len(set(serials)) == len(serials):
        return vendor.name, serials
    if is_single:
        # A lone output without a name is taken to be the whole site.
        return "", [""]
    return file.name, [" ".join(origin) for origin in origins]
