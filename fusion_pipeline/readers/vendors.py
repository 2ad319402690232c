"""What sets each vendor's export apart. Patterns match names in the form of `text.normal`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fusion_pipeline.readers.intervals import Kind, Role
from fusion_pipeline.readers.stamps import USUAL_ORDERS

MONTH_FIRST = {**USUAL_ORDERS, "/": "mdy"}


class Channel(NamedTuple):
    """A column with PV output. `pattern` leaves out the unit, and `kind` follows from it if None.

    Where several columns match, each is an inverter and they add up.
    """

    pattern: str
    kind: Kind | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Vendor:
    """`sign` is found in one of the header's cells. The first of `channels` with values is read."""

    name: str
    sign: str
    channels: tuple[Channel, ...]
    role: Role = "period_start"
    date_orders: Mapping[str, str] = field(default_factory=lambda: USUAL_ORDERS)
    decimal_mark: str | None = None


def _channels(*patterns: str) -> tuple[Channel, ...]:
    return tuple(map(Channel, patterns))


VENDORS = (
    Vendor(
        "SMA inverter web page",
        r"^metering_totwhout",
        (Channel("metering_totwhout", "counter", "Wh"),),
        "reading",
    ),
    Vendor(
        "Huawei FusionSolar",
        r"^statistical_period|^statistikzeitraum|^inverter_yield",
        (
            *_channels("pv_yield|pv_ertrag", "inverter_yield|wechselrichterertrag", "yield|ertrag"),
            Channel("total_yield|gesamtertrag", "counter"),
        ),
    ),
    Vendor(
        "SMA Sunny Explorer or SBFspot",
        r"^version_csv1|^sbfspot$|^(counter|analog|etotal)$",
        (
            Channel("day_yield|tagesertrag|dagopbrengst", "today", "kWh"),
            Channel("total_yield|gesamtertrag|totale?_opbrengst|etotal", "counter", "kWh"),
        ),
        "period_end",
    ),
    Vendor(
        "SMA Sunny Portal",
        r"^time_period$|^zeitraum$|mean_values|mittelwerte|meter_change|zähleränderung",
        _channels(
            r"pv_(power_)?generation(_mean_values|_meter_change)?",
            r"pv_erzeugung(_mittelwerte|_zähleränderung)?",
            "total_generation|gesamterzeugung",
        ),
        "period_end",
    ),
    Vendor(
        "Fronius Solar.web",
        r"^(date_and_time|datum_und_uhrzeit|data_e_ora|date_et_heure|datum_en_tijd|fecha_y_hora)$",
        _channels(
            "pv_produ[ck]ti(on|e)|produzione_fv|production_pv",
            "gesamt_erzeugung|produzione_totale|total_production|production_totale",
            "total_system|gesamtanlage|impianto_completo",
            r"energ(y|ie|ia)_(per|pro)_(inverter|wechselrichter)_(?!.*kwp).+",
            r"[eé]nerg(y|ie|ia)_(?!mpp|.*(kwp|meter|batter|netz|grid|rete|bez|einsp|consum)).+",
        ),
        "period_end",
    ),
    Vendor(
        "SolarEdge, in English",
        r"^(system|solar)_production_k?w",
        _channels("solar_production", "system_production"),
        date_orders=MONTH_FIRST,
    ),
    Vendor(
        "SolarEdge",
        r"^(energy|power|production)_value_|^zähler|^energie_wh$",
        _channels("energie", "(energy|power|production)_value"),
    ),
    Vendor(
        "Enphase",
        r"^(energy|power)_produced",
        _channels("energy_produced", "power_produced"),
        date_orders=MONTH_FIRST,
        decimal_mark=".",
    ),
    Vendor(
        "Growatt",
        r"^eac_?(today|total)|^pac_w$",
        (Channel("eac_?total", "counter"), Channel("eac_?today", "today"), Channel("pac")),
        "reading",
    ),
    Vendor(
        "GoodWe SEMS",
        r"^work(ing)?_mode$",
        (Channel("total_generation", "counter"), Channel("power")),
        "reading",
        date_orders={},
    ),
    Vendor(
        "Solarman or Deye",
        r"^updated_time$",
        (Channel("production_power"), Channel("(daily_)?production(_today|_this_day)?", "today")),
        "reading",
    ),
    Vendor("Tesla", r"^date_time$|powerwall", _channels("solar(_energy)?")),
    Vendor(
        "PVOutput",
        r"^pvoutput_wh",
        (Channel("pvoutput_wh_today", "today", "Wh"), Channel("pvoutput", "energy")),
        "reading",
    ),
    Vendor("Home Assistant history", r"^last_changed$", _channels("state"), "change"),
    Vendor(
        "Home Assistant energy dashboard",
        r"^solar_production$",
        (Channel("solar_production", "energy"),),
    ),
)
OWN_CHANNELS = (
    *_channels("energy_kwh", "energy_wh", "power_kw", "power_w"),
    Channel("counter_kwh", "counter"),
)
OWN_ROLES: dict[str, Role] = {"period_start": "period_start", "period_end": "period_end"}
# Columns that tell a file's series apart. Inverters add up. Sensors and plants may be anything,
# so only those that the owner names do.
SERIES_COLUMNS = {
    "inverter": r"serial(_?n(umber|o))?|(device|inverter)(_?(name|sn|id))?|sn",
    "series": r"entity_id|plant(_name)?",
}

# For any other file: words that mark a column as the roof's, as output, and as something else.
SOLAR_WORDS = r"solar|pv|photovolt|produ[ckz]|generat|yield|erzeug|ertrag|opbrengst|opwek|inverter"
OUTPUT_WORDS = r"power|energ|leistung|vermogen|puissance|potenza|counter|^pac|^k?wh?$|^value$|watt"
OTHER_WORDS = (
    r"grid|feed|import|export|consum|batter|load|charg|purchas|home|house|self|forecast|expect"
    r"|theor|specific|kwp|peak|max|irrad|m2|m²|volt(?!aic)|current_a|temp|percent|ratio(_|$)|limit"
    r"|netz|bezug|speis|verbrauch|verbruik|tariff|factor|reactive|apparent|(^|_)dc(_|$)"
)
