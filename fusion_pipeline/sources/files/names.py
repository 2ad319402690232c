"""What the name of a column or a sensor suggests, which unit it states, and which a hint means.

A name is evidence and no more, so these lists need not know every language.
"""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Literal, TypeVar

import pandas as pd

from fusion_pipeline.sources.files.cells import WITH_UNIT, is_amount
from fusion_pipeline.sources.files.header import Header, SheetColumn
from fusion_pipeline.util.text import normal

# A name speaks of PV, of a share of PV, of something else, of just "energy", or of nothing known.
Claim = Literal["pv", "share", "other", "plain", "unknown"]
T = TypeVar("T")

_PV = r"solar|pv|\bfve?\b|ovolta|\bprod|produ|generat(?!or)|yield|erzeug|ertrag|opbrengst|opwek"
_SHARE = r"export|feed|einspeis|self|eigenverb"
_OTHER = (
    r"grid|netz|import|bezug|purchas|consum|verbr|\bused?\b|usage|\bload|batt|charg|\bto ho"
    r"|forecast|expect|th?eor|specific|peak|\bmax|irrad|radiat|\bvolt|temp\b|temperat|limit"
    r"|reactive|apparent|^(?!.*(power|energ|prod|gener|yield|watt|\bk?wh?\b)).*\bcurrent"
)
_POWER = r"power|leistung|vermogen|puissance|potenza"
_ENERGY = r"energ|yield|ertrag|opbrengst"
_PLAIN_WORD = rf"{_POWER}|energ\w+|counter|value|total|p?ac|[pl]?\d*|phase|phs|in|[km]?wh?|watts?"
_TODAY = r"today|heute|daily"
_DC = r"\bp?dc\b|\bppv|\bmppt?\b|\bstring"
_DEVICE = r"inverter|wechselrichter"
_PARTED_UNIT = re.compile(r"\b([km] ?)?w ?h?\b(?<! )")
_UNIT_ENDING = re.compile(r"(?:^|_)(?:in_)?(?:[km]_?)?wh?$|_(?:in_)?(?:ws|wsec|[km]?j)$")
# Watt-seconds or joules, in brackets or at the end of a label.
_JOULES = re.compile(
    r"(?:(?<![^\W_])|(?<=[a-z])(?=(?-i:Ws)))(?P<prefix>k|kilo|(?-i:M)|mega)?"
    r"(?:(?P<symbol>w ?s|j)|w[·⋅*.-]s|w(?:att)?[-·⋅*_ ]?se[ck](?:[ou]nd\w*)?|joules?)"
    r"\s*(?:[\])]|$)",
    re.IGNORECASE,
)


def _without_accents(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _words_of(name: str) -> list[str]:
    """In lower case and without accents: "pvEnergía_kWh" gives pv, energia and kwh."""
    plain = _without_accents(name)
    # "PeakW" and "PowerkW" cannot be told apart, so neither is parted.
    spaced = re.sub(r"(?<=[a-z]{2})(?!(?<=k)W)(?=[A-Z])|(?<=[A-Za-z]{2})(?=\d)", " ", plain)
    words = normal(spaced).replace("_", " ")
    return _PARTED_UNIT.sub(lambda unit: unit[0].replace(" ", ""), words).split(" ")


def claim_of(name: str) -> Claim:
    """What the name speaks of. "PV export" is a share, and "PV forecast" something else."""
    if _says(_SHARE, name):
        return "share"
    if _says(_OTHER, name):
        return "other"
    if _says(_PV, name) or _says(_DEVICE, name):
        return "pv"
    before_device = name.partition("|")[0]
    if _unit_in_joules(before_device):
        before_device = _JOULES.sub("", before_device)
    is_plain = all(re.fullmatch(_PLAIN_WORD, word) for word in _words_of(before_device))
    return "plain" if is_plain else "unknown"


def says_power(name: str) -> bool:
    """Whether the name speaks of power, and not of energy."""
    return _says(_POWER, name)


def says_energy(name: str) -> bool:
    """Whether the name speaks of energy, and not of power."""
    return _says(_ENERGY, name) and not says_power(name)


def says_today(name: str) -> bool:
    """Whether the name speaks of the energy of a day."""
    return _says(_TODAY, name)


def says_dc(name: str) -> bool:
    """Whether the name speaks of the side before the inverter."""
    return _says(_DC, name)


def stem_of(name: str) -> str:
    """What a name shares with those of other phases or devices: "AC1 P" gives "ac p"."""
    before_device = name.partition("|")[0]
    # Years are left in, since columns that compare them do not add up.
    numbering = r"(?!20\d\d\b)\b\w*\d\w*|\b[abcrst]\b"
    separated = re.sub(r"(?<=[^\W\d])(?=\d)", " ", " ".join(_words_of(before_device)))
    return " ".join(re.sub(numbering, "", separated).split())


def is_numbered(name: str) -> bool:
    """Whether the name has a number or letter that marks one phase or device."""
    return stem_of(name).replace(" ", "") != "".join(_words_of(name))


def spellings(label: str) -> tuple[str, str]:
    """The label in the form of `text.normal`, with its unit and without."""
    key = normal(label)
    return key, _UNIT_ENDING.sub("", key)


def named_by(hinted_names: Sequence[str], labels: Mapping[T, Sequence[str]]) -> list[T]:
    """The things that a `column` hint means. Each name takes those whose labels fit it best."""
    meant = set()
    for name in hinted_names:
        fits = {thing: max(_fit(name, label) for label in own) for thing, own in labels.items()}
        best_fit = max(fits.values(), default=0)
        meant |= {thing for thing, fit in fits.items() if fit == best_fit > 0}
    return [thing for thing in labels if thing in meant]


def _fit(name: str, label: str) -> int:
    """From 4 for the same text to 1 for one of the label's parts between slashes; else 0."""
    key, key_without_unit = spellings(label)
    wanted = normal(name)
    if name == label:
        return 4
    if "*" in name:
        return 3 * fnmatchcase(label.lower(), name.lower())
    if not wanted:
        return 0
    if wanted == key:
        return 3
    if wanted == key_without_unit:
        return 2
    return int(wanted in [normal(part) for part in re.split(r" [/|-] ", label)])


def _says(pattern: str, name: str) -> bool:
    return re.search(pattern, " ".join(_words_of(name))) is not None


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
    unaccented = _without_accents(name.replace("ł", "l").replace("Ł", "L"))
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z\d])", " ", unaccented)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


# The power of ten that turns each unit into kW or kWh.
_WATT_EXPONENTS = {"W": -3, "kW": 0, "MW": 3, "Wh": -3, "kWh": 0, "MWh": 3}
_JOULE_EXPONENTS = {"Ws": -math.log10(3_600_000), "kJ": -math.log10(3600), "MJ": -math.log10(3.6)}
EXPONENTS = {**_WATT_EXPONENTS, **_JOULE_EXPONENTS}
POWER_UNITS = ("W", "kW", "MW")

_UNITS_BY_WORD = {unit.lower(): unit for unit in _WATT_EXPONENTS} | {"watt": "W", "watts": "W"}
_RATIO = re.compile(r"(/|\bper\b|\bpro\b)\s*([km]?w|m\W?[2²])", re.IGNORECASE)
_OTHER_UNIT = re.compile(
    r"(^|[\[(])\s*(m?a|k?v|k?va(rh?|h)?|hz|°[cf]|℃|%|h|min|kg|k?ohm|[€$£]|eur|k?wp)\s*([\])]|$)",
    re.IGNORECASE,
)


def stated_unit(header: Header, column: SheetColumn) -> str | None:
    """The unit after the values, else in the labels up to the name, else in the preamble."""
    texts = [_unit_of_cells(column), *reversed(_own_labels(column)), _legend(header, column)]
    return next(filter(None, map(unit_in, texts)), None)


def unit_in(label: str) -> str | None:
    """The last unit of power or energy that the label names, unless it is part of a ratio."""
    # The lower-case m of milliwatts would pass for mega.
    if _RATIO.search(label) or re.search(r"\bmWh?\b", label):
        return None
    if unit := _unit_in_joules(label):
        return unit
    # A unit after a number is a size, as in "Inverter 5 kW".
    words = _words_of(re.sub(r"\d [kM]W\b", "", label))
    is_bracketed = re.search(r"[(\[]W[)\]]", label) is not None
    for position, word in reversed(list(enumerate(words, start=1))):
        is_sure = word not in ("w", "watt") or position == len(words) or is_bracketed
        if word in _UNITS_BY_WORD and is_sure:
            return _UNITS_BY_WORD[word]
    return None


def _unit_in_joules(label: str) -> str | None:
    """Ws, kJ or MJ. A bare WS is more often a wind speed, and a bare J an initial."""
    found = _JOULES.search(label)
    if found is None:
        return None
    is_bracketed = label[: found.start()].endswith(("[", "("))
    is_exact = found[0] in ("Ws", "kWs", "kJ", "MJ")
    if found["symbol"] and not (is_bracketed or is_exact or says_energy(label)):
        return None
    prefix = (found["prefix"] or "").lower()[:1]
    return {"": "Ws", "k": "kJ", "m": "MJ"}[prefix]


def has_other_unit(header: Header, column: SheetColumn) -> bool:
    """Whether the column says that it holds neither power nor energy, but volts or a ratio."""
    if stated_unit(header, column):
        return False
    # A bare letter is a unit only below the name, since a column may be called "A".
    texts = [f"name {column.name}", *_own_labels(column)[1:], _legend(header, column)]
    return any(_OTHER_UNIT.search(text) or _RATIO.search(text) for text in texts)


def is_per_kwp(column: SheetColumn) -> bool:
    """Whether the column holds a yield for each kWp."""
    return any(re.search(r"(/|per |pro )\s*kwp", label.lower()) for label in _own_labels(column))


def holds_units(column: SheetColumn) -> bool:
    """Whether the column's cells are the units of their rows."""
    if not column.samples:
        return False
    return column.samples[0].lower() in _UNITS_BY_WORD or column.samples[0] in EXPONENTS


def may_be_numeric(column: SheetColumn) -> bool:
    """Whether its first values are mostly numbers, perhaps with a unit, or it has none."""
    return 2 * sum(map(is_amount, column.samples)) >= len(column.samples)


def as_bare_numbers(cells: pd.Series, column: SheetColumn) -> pd.Series:
    """Cells such as "850 W" and "1.2 kW" as numbers, all in the unit of the first one."""
    unit = unit_in(_unit_of_cells(column))
    if unit is None:
        return cells

    def bare(cell: str) -> str:
        found = WITH_UNIT.match(cell)
        own_unit = unit_in(found[2]) if found else None
        if not found or not own_unit or (own_unit in POWER_UNITS) != (unit in POWER_UNITS):
            return cell
        exponent = EXPONENTS[own_unit] - EXPONENTS[unit]
        return f"{found[1]}e{exponent}" if exponent else found[1]

    return cells.map(bare)


def _unit_of_cells(column: SheetColumn) -> str:
    found = next(filter(None, map(WITH_UNIT.match, column.samples)), None)
    return found[2] if found else ""


def _own_labels(column: SheetColumn) -> tuple[str, ...]:
    """The name and the labels below it. Those above it may belong to a device or a preamble."""
    if column.name not in column.labels:
        return column.labels
    return column.labels[column.labels.index(column.name) :]


def _legend(header: Header, column: SheetColumn) -> str:
    """The unit that a preamble gives: as "P[W]" for names that end in P, or as "Unit: kWh"."""
    symbol = re.escape(column.name.rpartition(" ")[2])
    pattern = rf"(?:^|[ ,\t]){symbol}\[(\w+)\]|^(?i:unit|einheit)\W+(\w+)\W*$"
    found = re.search(pattern, header.text, re.MULTILINE)
    return found[1] or found[2] if found else ""
