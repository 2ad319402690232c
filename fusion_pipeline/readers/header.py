"""Finds the table in a sheet: the rows that name its columns, and the column with the time."""

import re
from dataclasses import dataclass
from itertools import islice, zip_longest

from fusion_pipeline.readers.calendar import is_stamp, is_time_of_day
from fusion_pipeline.readers.file import NothingToReadError
from fusion_pipeline.readers.numbers import MISSING, is_number
from fusion_pipeline.readers.sheets import Sheet
from fusion_pipeline.text import normal

HEAD_ROWS = 200
OWN_TIME_COLUMNS = ("period_start", "period_end", "date", "time")
_TIME_NAME = re.compile(r"time|date|period|^start|last_changed|datum|zeit|data|tijd|fecha|d+.m+.y+")
_UNIT = re.compile(r"\W*([km]?wh?(/\w+)?|[av%]|hz|°c|analog|counter|status)\W*|[\[(].*[\])]", re.I)


def clean(cell: str) -> str:
    """Without the blanks and the guards that spreadsheets and portals put around a value."""
    cell = " ".join(cell.replace("\u200b", "").replace("\ufeff", "").split())
    return cell[2:-1] if cell.startswith('="') else cell.strip("'")


def clean_all(cells: list[str]) -> list[str]:
    """Most columns need nothing, and that is far quicker to see in all cells at once."""
    text = f" {' '.join(cells)} "
    is_plain = text.isascii() and text.isprintable() and not any(x in text for x in "'=")
    return cells if is_plain and "  " not in text else list(map(clean, cells))


@dataclass(frozen=True)
class Column:
    """`labels` are the cells above its values, from the top; `name` is the main one."""

    position: int
    name: str
    labels: tuple[str, ...]
    samples: tuple[str, ...]

    @property
    def key(self) -> str:
        return normal(self.name)


@dataclass(frozen=True)
class Header:
    """`rows` stand above the values, which begin on `first_line`."""

    sheet: Sheet
    rows: list[list[str]]
    first_line: int
    columns: list[Column]

    @property
    def text(self) -> str:
        return "\n".join("\t".join(row) for row in self.rows)

    @property
    def names(self) -> str:
        return ", ".join(column.name[:60] for column in self.columns[:40] if column.name)

    def time_columns(self) -> list[Column]:
        """One column of stamps, or one of dates and one of times of day."""
        own = [x for key in OWN_TIME_COLUMNS for x in self.columns if x.key == key]
        filled = [x for x in self.columns if x.samples and x.key != "issued_at"]
        stamps = [x for x in filled if is_stamp(x.samples[0])]
        times = [x for x in filled if is_time_of_day(x.samples[0])]
        named = [x for x in filled if _TIME_NAME.search(x.name.lower())]
        # A column that never changes holds the day of an export, unless times of day go with it.
        stamps.sort(key=lambda x: (x not in own, len(set(x.samples)) == 1, x not in named))
        main = [*stamps, *times, *own, *named][:1]
        if own and own[0] not in times:
            main = own[:1]
        clocks = [x for x in times if not re.search("peak|max|sun|dur", x.key)]
        if main and main[0] in stamps and ":" not in main[0].samples[0]:
            return main + [x for x in clocks if abs(x.position - main[0].position) == 1][:1]
        return main


def find_header(sheet: Sheet) -> Header:
    filled = ((line, list(map(clean, row))) for line, row in sheet.rows() if "".join(row).strip())
    head = list(islice(filled, HEAD_ROWS))
    if not head:
        raise NothingToReadError(f"{sheet.name}: is empty")
    rows = [row for _, row in head]
    start = _first_value_row(rows)
    if start is None:
        has_names = _is_titles(rows[-1]) and _TIME_NAME.search(" ".join(rows[-1]).lower())
        raise NothingToReadError(
            f"{sheet.name}: has a header but no rows"
            if has_names
            else f"{sheet.name}: line {head[0][0]}: expected a header, and below it times and "
            f"values, but found {','.join(rows[0])[:60]!r}"
        )

    above = rows[:start]
    titles = [row for row in above if _is_titles(row)]
    names = next((row for row in reversed(titles) if not _is_units(row)), titles[-1])
    body = [row for row in rows[start:] if not _is_titles(row)]
    width = max(len(_trimmed(row)) for row in (names, titles[-1]))
    # Titles and notes are narrower than the table, and say nothing about a single column.
    wide = [row for row in above if len(row) >= len(_trimmed(names))]
    wide = [row + [""] * width for row in wide]
    columns = [
        Column(
            position,
            name,
            tuple(row[position] for row in wide if row[position]),
            tuple(cell for cell in cells if cell not in MISSING),
        )
        for position, (name, *cells) in enumerate(
            islice(zip_longest(names, *body, fillvalue=""), width)
        )
    ]
    return Header(sheet, above, head[start][0], columns)


def _first_value_row(rows: list[list[str]]) -> int | None:
    """The row after the titles that have the most rows of values below them.

    Lines such as "Exported, 2025-06-13" look like values too, but there are fewer of them.
    """
    runs: dict[tuple[str, ...], list[int]] = {}
    titles: tuple[str, ...] = ()
    for number, row in enumerate(rows):
        if _is_titles(row):
            titles = tuple(row)
        elif titles and any(map(is_number, row)) | any(map(_is_moment, row)):
            is_whole = 2 * len(row) > len(titles)
            if is_whole and (any(map(_is_moment, row)) or _TIME_NAME.search(str(titles).lower())):
                runs.setdefault(titles, []).append(number)

    def weight(run: list[int]) -> int:
        return sum(any(map(_is_moment, rows[n])) + any(map(is_number, rows[n])) for n in run)

    return max(reversed(runs.values()), key=weight)[0] if runs else None


def _is_moment(cell: str) -> bool:
    return is_stamp(cell) or is_time_of_day(cell)


def _is_titles(row: list[str]) -> bool:
    words = [cell for cell in row if cell not in MISSING]
    is_values = any(is_number(x) or _is_moment(x) or re.match(r"\d+[-/.]\d", x) for x in words)
    return len(row) > 1 and not is_values and len(words) >= (1 if row[0] == "" else 2)


def _is_units(row: list[str]) -> bool:
    words = [cell for cell in row if cell not in MISSING]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in words) >= len(words)


def _trimmed(row: list[str]) -> list[str]:
    return row[: max(position for position, cell in enumerate(row) if cell) + 1]
