"""A file or a sheet as rows of text, before anything is known of their meaning."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from app.files.errors import FileError
from app.files.limits import MAX_COLUMNS, MAX_ROWS

HEAD_ROWS = 200


class Block(NamedTuple):
    """Consecutive rows. `first` is the number that a spreadsheet shows for the first of them."""

    first: int
    rows: list[list[str]]
    done: float


@dataclass(eq=False)
class Grid:
    name: str
    format: str
    size: int
    blocks: Callable[[], Iterator[Block]]
    encoding: str | None = None
    separator: str | None = None
    # A sheet or a member of an archive may be something other than a table of ours.
    optional: bool = False

    @cached_property
    def head(self) -> list[tuple[int, list[str]]]:
        """The first rows that are not empty, with their numbers."""
        head: list[tuple[int, list[str]]] = []
        for block in self.blocks():
            head += [(n, row) for n, row in enumerate(block.rows, block.first) if "".join(row).strip()]
            if len(head) >= HEAD_ROWS:
                break
        return head[:HEAD_ROWS]


def too_many_rows(file: str) -> FileError:
    return FileError("too_many_rows", f"it has more than {MAX_ROWS:,} rows. Split it up.", file=file)


def too_many_columns(file: str) -> FileError:
    message = f"it has more than {MAX_COLUMNS:,} columns. Delete those that are not needed."
    return FileError("too_many_columns", message, file=file)


def filled(row: Sequence[str]) -> list[str]:
    return [text for cell in row if (text := cell.strip())]
