"""The typed rows that every reader gives and every writer takes."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from itertools import islice
from typing import NamedTuple


class LineRow(NamedTuple):
    """One case and one of its contacts. A case with no contacts has a row with no `contact_id`."""

    # Where the row came from, for messages: the file's name and the row number a spreadsheet shows.
    file: str
    row: int
    case_id: str
    contact_id: str | None = None
    name: str | None = None
    phone: str | None = None
    address: str | None = None
    area: str | None = None
    age: int | None = None
    risk: str | None = None
    setting: str | None = None
    last_exposure_on: date | None = None
    must_test: bool = False
    listed_on: date | None = None
    result: str | None = None
    tested_on: date | None = None
    sample_id: str | None = None
    result_id: str | None = None
    becomes_case_id: str | None = None
    case_name: str | None = None
    case_phone: str | None = None
    case_area: str | None = None
    confirmed_on: date | None = None
    # A short code for how the test was chosen.
    chosen_by: str | None = None


class LabRow(NamedTuple):
    """One lab result, for a contact or a sample."""

    file: str
    row: int
    result: str
    contact_id: str | None = None
    sample_id: str | None = None
    tested_on: date | None = None
    result_id: str | None = None


class CountRow(NamedTuple):
    """One case's totals."""

    file: str
    row: int
    case_id: str
    contacts: int
    positives: int


class RowProblem(NamedTuple):
    """Why a row cannot be read. `message` says what to do about it."""

    file: str
    row: int
    column: str | None
    code: str
    message: str


Row = LineRow | LabRow | CountRow


class Batch(NamedTuple):
    """Some rows of one type, and the problems of the rows that were left out among them."""

    rows: Sequence[Row]
    problems: Sequence[RowProblem] = ()


def in_batches(rows: Iterable[Row]) -> Iterator[Batch]:
    rows = iter(rows)
    while some := list(islice(rows, 1000)):
        yield Batch(some)


# A file's columns, in the order of `row[2:]`.
LINE_COLUMNS = LineRow._fields[2:]
LAB_COLUMNS = LabRow._fields[2:]
COUNT_COLUMNS = CountRow._fields[2:]
