"""Which inverter a log's rows and columns belong to."""

import re
from typing import NamedTuple

import pandas as pd

from fusion_pipeline.readers.file import File
from fusion_pipeline.readers.header import Column, Header
from fusion_pipeline.readers.vendors import Vendor

_SERIAL_AS_LABEL = re.compile(r"(?:SN: ?)?(\d{6,})")
_SERIAL_IN_PREAMBLE = re.compile(
    r"(?:^|\s)(?:sn|s/n|serial ?(?:number|no)?)[:\t ]+(\w*\d\w*)", re.IGNORECASE
)


class Origin(NamedTuple):
    """Where in a sheet some intervals come from. `serial` and `series` are empty if not given."""

    serial: str
    series: str
    column: str


def serial_number(header: Header, column: Column) -> str:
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
    naming, names = _inverter_names(list(parts), file, vendor)
    named_parts = [
        part.assign(naming=naming, inverter=name)
        for part, name in zip(parts.values(), names, strict=True)
    ]
    return pd.concat(named_parts, ignore_index=True)


def _inverter_names(origins: list[Origin], file: File, vendor: Vendor) -> tuple[str, list[str]]:
    """Who names the inverters, and the name of each.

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
