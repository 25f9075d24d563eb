"""A table's rows below its header, without the empty rows, notes and totals among them."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from app.files.errors import Warnings, problem, quoted
from app.files.fields import ID_FIELDS, JOINERS, base
from app.files.grid import filled
from app.files.headers import header_key
from app.files.rows import RowProblem
from app.files.table import Table
from app.files.text import EMPTY_WORDS, is_guarded, trimmed

_TOTAL = re.compile(r"((grand|sub)[ -]?)?(totals?|totaux|sum)\b[a-z ]*:?|कुल|gesamt|summe", re.IGNORECASE)
_FIGURE = re.compile(r"[\d\s.,%-]*")
_HINT = re.compile(r"\(.*\)|\[.*\]|[dmy]{1,4}([/.-][dmy]{1,4}){2}", re.IGNORECASE)
_ODD_START = re.compile(r"$|[^\w+]|grand|sub|tota|sum|gesamt|कुल", re.IGNORECASE)
_SIGNS = (" ", ":", "#", "`", "(", "[", "tota", "sum", "gesamt")


class Body(NamedTuple):
    """Rows that are all as wide as the header. `columns` holds the same cells, column by column."""

    numbers: Sequence[int]
    rows: list[list[str]]
    columns: list[Sequence[str]]
    problems: list[RowProblem]
    done: float


def body(table: Table, warnings: Warnings) -> Iterator[Body]:
    width = len(table.header)
    lead = next((place for place, name in enumerate(table.header) if name), 0)
    heading = next(row for number, row in table.grid.head if number == table.header_row)[lead]
    for block in table.grid.blocks():
        skip = max(table.header_row + 1 - block.first, 0)
        rows = block.rows[skip:]
        numbers: Sequence[int] = range(block.first + skip, block.first + len(block.rows))
        problems = []
        if set(map(len, rows)) != {width}:
            # Empty lines go first, or a wide table would pad millions of them.
            numbers = [number for number, row in zip(numbers, rows, strict=True) if any(row)]
            rows = [row for row in rows if any(row)]
            problems = _even_out(table, numbers, rows)
        columns: list[Sequence[str]] = list(zip(*rows, strict=False))
        if rows and (others := _other_rows(table, rows, columns[lead], heading, lead)):
            for index, remark in others.items():
                if remark:
                    warnings.tally(table.name, numbers[index], remark)
            numbers = [number for index, number in enumerate(numbers) if index not in others]
            rows = [row for index, row in enumerate(rows) if index not in others]
            columns = list(zip(*rows, strict=False))
            kept = set(numbers)
            problems = [found for found in problems if found.row in kept]
        if rows:
            yield Body(numbers, rows, columns, problems, block.done)


def _even_out(table: Table, numbers: Sequence[int], rows: list[list[str]]) -> list[RowProblem]:
    width = len(table.header)
    problems = []
    for number, row in zip(numbers, rows, strict=True):
        if len(row) < width:
            row += [""] * (width - len(row))
        elif extra := filled(row[width:]):
            message = (
                f"it has more cells than the header has columns ({quoted(extra[0])} is left over). "
                f"Put quotation marks around any text that holds a {quoted(table.grid.separator or ',')}."
            )
            problems.append(problem(table.name, number, None, "extra_cells", message))
    return problems


def _other_rows(
    table: Table, rows: list[list[str]], leads: Sequence[str], heading: str, lead: int
) -> dict[int, str]:
    """The rows that hold no record, each with what to tell the user. The first cells give them away."""
    if all(leads) and heading not in leads and _all_plain(leads):
        return {}
    ids = [places[0] for slot, places in table.slots.items() if slot in ID_FIELDS]
    prose_is_odd = lead not in table.slots.get("name", ()) and (
        lead not in ids or sum(" " in cell.strip() for cell in leads) * 2 < max(len(leads), 3)
    )
    others = {}
    for index, row in enumerate(rows):
        if _ODD_START.match(row[lead]) or row[lead] == heading or row.count("") >= len(row) - 1:
            remark = _remark(table, row, ids, prose_is_odd, is_first=index == 0)
            if remark is not None:
                others[index] = remark
    return others


def _all_plain(leads: Sequence[str]) -> bool:
    """A quick look at a whole column, which spares most blocks the look at each row."""
    joined = "|".join(leads).lower()
    return joined.isascii() and joined.isprintable() and not any(sign in joined for sign in _SIGNS)


def _remark(table: Table, row: list[str], ids: list[int], prose_is_odd: bool, is_first: bool) -> str | None:
    cells = [text for cell in row if cell and (text := trimmed(cell))]
    if not cells or cells[0].startswith("```") or (row[0].startswith("##") and table.system == "sormas"):
        return ""
    if _TOTAL.fullmatch(cells[0]) and all(_FIGURE.fullmatch(cell) for cell in cells[1:]):
        return "skipped as a row of totals."
    if len(cells) == 1 and prose_is_odd and re.search(r"^#+ |: |:$|\S\s+\S+\s+\S", cells[0]):
        return "skipped as a note."
    if is_first and all(_HINT.fullmatch(cell) for cell in cells):
        return "skipped as a row of hints."
    if ids and all(header_key(row[at]) == header_key(table.header[at]) != "" for at in ids):
        return "skipped as a repeat of the header."
    return None


def cells_of(table: Table, part: Body, slot: str) -> Sequence[str]:
    """A field's cells, from the one or more columns that fill it."""
    places = table.slots[slot]
    if len(places) == 1:
        return part.columns[places[0]]
    texts = (
        [text for cell in cells if cell and (text := trimmed(cell)) and text not in EMPTY_WORDS]
        for cells in zip(*(part.columns[place] for place in places), strict=True)
    )
    if joiner := JOINERS.get(base(slot)):
        return [joiner.join(t[1:] if n and is_guarded(t) else t for n, t in enumerate(ts)) for ts in texts]
    return [ts[0] if ts else "" for ts in texts]
