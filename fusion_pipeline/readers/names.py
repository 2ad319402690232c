"""What the name of a column or a sensor suggests, and which names a hint means.

A name is evidence and no more, so these lists need not know every language.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Literal, TypeVar

from fusion_pipeline.text import normal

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
_PLAIN_WORD = rf"{_POWER}|energ\w+|counter|value|total|p?ac|[pl]?\d*|phase|phs|in|[km]?wh?|watts?"
_TODAY = r"today|heute|daily"
_DC = r"\bp?dc\b|\bppv|\bmppt?\b|\bstring"
_DEVICE = r"inverter|wechselrichter"
_PARTED_UNIT = re.compile(r"\b([km] ?)?w ?h?\b(?<! )")
_UNIT_ENDING = re.compile(r"(?:^|_)(?:in_)?(?:[km]_?)?wh?$")


def words_of(name: str) -> list[str]:
    """In lower case and without accents: "pvEnergía_kWh" gives pv, energia and kwh."""
    letters = unicodedata.normalize("NFKD", name)
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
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
    is_plain = all(re.fullmatch(_PLAIN_WORD, word) for word in words_of(before_device))
    return "plain" if is_plain else "unknown"


def says_power(name: str) -> bool:
    """Whether the name speaks of power, and not of energy."""
    return _says(_POWER, name)


def says_today(name: str) -> bool:
    """Whether the name speaks of the energy of a day."""
    return _says(_TODAY, name)


def says_dc(name: str) -> bool:
    """Whether the name speaks of the side before the inverter."""
    return _says(_DC, name)


def stem_of(name: str) -> str:
    """What a name shares with those of its fellow phases or devices: "AC1 P" gives "ac p"."""
    before_device = name.partition("|")[0]
    # Years are left in, since columns that compare them do not add up.
    numbering = r"(?!20\d\d\b)\b\w*\d\w*|\b[abcrst]\b"
    separated = re.sub(r"(?<=[^\W\d])(?=\d)", " ", " ".join(words_of(before_device)))
    return " ".join(re.sub(numbering, "", separated).split())


def is_numbered(name: str) -> bool:
    """Whether the name has a part that tells it from its fellows'."""
    return stem_of(name).replace(" ", "") != "".join(words_of(name))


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
    return re.search(pattern, " ".join(words_of(name))) is not None
