"""Names that say more than their claim: an inverter's yield, the grid, and a battery's flows."""

import re
import unicodedata
from typing import Literal

from fusion_pipeline.sources.files.names import claim_of

# A flow of "both" has one sign for charging and the other for discharging.
BatteryFlow = Literal["charge", "discharge", "both"]

_AMOUNT = (
    r"e|p|e?ac|pac|e(today|day|total)|\w*(energ|power|leistung|yield|ertrag)\w*|vermogen|puissance"
    r"|potenza|potencia|produ\w+|generation|\w*erzeugung|\w*opbrengst|output"
)
_QUALIFIER = (
    r"sensor|pv|solar|inverter|active|total[ea]?|gesamt|lifetime|cumulative|counter|today|day|daily"
    r"|heute|tag|vandaag|jour|oggi|giornaliera|hoy|diaria|d[eiu]|in|[km]?wh?|l?\d+"
)
_OF_INVERTER = r"\b(e?ac|pac|output|e ?(today|day|total))\b"

_BATTERY = (
    r"\b[ep]?bat(?!h)|batter|akku|accu(?!m|r)|accumulo|speicher|storage|powerwall|\b(b?ess|bms)\b"
)
_DISCHARGE = (
    r"dis ?ch(ar|r)?g|entlad|ontla+d|decharg|scaric|descarg|urladd|[au]d?[ft]lad|rozladow|vybi"
    r"|\b(from|aus|uit|out) (\w+ )?(bat|akku|speicher|accu|storage|powerwall)"
)
_CHARGE = (
    r"ch(ar|r)?g|lad(en|ung|e|ing|d|ning|ow)|\blaad|oplaad|carica|carga|nabi"
    r"|\b(to|into|in|naar) (\w+ )?(bat|akku|speicher|accu|storage|powerwall)"
)
# These are a car's charging, a part of the battery's, a level or a setting.
_NO_BATTERY_FLOW = (
    r"\b(ev|car|auto|soc|soh|max\w*|min)\b|\be?ac? ?charg|vehicle|wallbox|charger|station|grid|netz"
    r"|state of|zustand|\w*stand\b|level|percent|remain|avail|rated|limit|volt|amp|temp|cycle"
    r"|time\b|status|\bcurrent$|\bstrom$"
)


def is_only_an_amount(name: str) -> bool:
    """Whether the name speaks of power or energy and of nothing else, as "E-Today" does."""
    words = _plain(name).split()
    are_known = all(re.fullmatch(f"{_AMOUNT}|{_QUALIFIER}", word) for word in words)
    has_amount = any(re.fullmatch(_AMOUNT, word) for word in words)
    return are_known and has_amount and claim_of(name) not in ("share", "other")


def says_yield(name: str) -> bool:
    """Whether the name speaks of PV, or of what leaves an inverter."""
    is_of_inverter = is_only_an_amount(name) and re.search(_OF_INVERTER, _plain(name)) is not None
    return is_of_inverter or (claim_of(name) == "pv" and battery_flow(name) is None)


def says_grid(name: str) -> bool:
    """Whether the name speaks of the grid, as some inverters' names for their output do."""
    return re.search(r"grid|netz", _plain(name)) is not None


def says_from_pv(name: str) -> bool:
    """Whether the name speaks of just that part of a charge which comes from the roof."""
    return re.search(r"\b(pv|solar) (to|in|charg)|from (pv|solar)", _plain(name)) is not None


def says_battery(name: str) -> bool:
    """Whether the name speaks of a battery. Charging alone may be a car's."""
    return re.search(f"{_BATTERY}|{_DISCHARGE}", _plain(name)) is not None


def battery_flow(name: str) -> BatteryFlow | None:
    """Which of a battery's flows the name would mean, in a table that has a battery."""
    text = _plain(name)
    if re.search(_NO_BATTERY_FLOW, text):
        return None
    rest, discharge_count = re.subn(_DISCHARGE, "", text)
    is_charge = re.search(_CHARGE, rest) is not None
    if discharge_count:
        return "both" if is_charge else "discharge"
    if is_charge:
        return "charge"
    if not re.search(_BATTERY, text):
        return None
    if re.search(r"\b(in|input)\b(?! [km]?wh?$)", text):
        return "charge"
    return "discharge" if re.search(r"\b(out|output)\b", text) else "both"


def _plain(name: str) -> str:
    """In lower case, without accents, and with a space between words and before a number."""
    letters = unicodedata.normalize("NFKD", name.replace("ł", "l").replace("Ł", "L"))
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z\d])", " ", unaccented)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))
