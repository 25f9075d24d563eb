"""Applying the staged rows a batch at a time, so that the team's work goes on beside a large import.

A batch holds whole cases, and commits together with the import's counts and its place in the input.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Row

from app.core.context import Context, enter
from app.core.fields import SERVER_PREFIX
from app.db.bulk import insert_rows
from app.db.import_tables import imports, listed_samples
from app.exchange.imports.batch import Batch
from app.exchange.imports.cases import enter_cases
from app.exchange.imports.checks import as_problem
from app.exchange.imports.corrections import Corrections
from app.exchange.imports.newcomers import enter_newcomers
from app.exchange.imports.people import enter_people
from app.exchange.imports.schemas import Changes
from app.exchange.imports.staging import Findings, analyze_roughly, script
from app.exchange.labs.intake import take_in
from app.exchange.labs.stated import Stated
from app.files.errors import quoted
from app.files.reader import Reading
from app.files.rows import LAB_COLUMNS, LabRow, LineRow
from app.records.queries import contacts_by_id
from app.records.settle import settle

# The share of the progress bar that reading and checking take.
CHECKED = 0.25
FIRST_BATCH_ROWS, MOST_BATCH_ROWS = 500, 10_000
_LOCK_SECONDS = 0.2
_ROWS_A_CASE_COSTS = 4
_EXAMPLES = 5
_GROWING = "cases, contacts, links, results, openings, statements"
_NEXT_CASES = "SELECT id, first, size FROM file_cases WHERE first > %(after)s ORDER BY first LIMIT 2000"
_NEXT_RESULTS = f"""
    SELECT n, file, line, {", ".join(LAB_COLUMNS)} FROM lab_rows WHERE n > %(after)s ORDER BY n LIMIT %(most)s
"""
_CLAIMED = """
    SELECT k.case_id FROM unnest(%(ids)s::text[]) AS asked,
    LATERAL (SELECT * FROM claims WHERE contact_id = asked LIMIT 1) k
"""
_SHARE_IDS = ("godata", "sormas", "epicontacts")
_REMARKS = {
    "outdated": "the result has since been corrected or withdrawn here, and was left so.",
    "ignored": "the result of a case who is nobody's contact, so not needed.",
}


@dataclass
class Applier:
    # It holds no lock. Each batch enters the outbreak anew.
    ctx: Context
    job: Row[Any]
    reading: Reading
    corrections: Corrections
    findings: Findings
    # The rows of line lists come first in the input, and those of lab files after them.
    line_rows: int
    all_rows: int
    changes: Changes = field(init=False)
    _size: int = field(init=False)
    _done: int = 0
    _analyzed_at: int = 0
    _kept: list[str] = field(default_factory=list)

    def run(self) -> Changes:
        self.changes, self._size = Changes(**self.job.counts or {}), FIRST_BATCH_ROWS
        query = "SELECT COALESCE(sum(size), 0)::int FROM file_cases WHERE first <= %(after)s"
        self._done = self.ctx.sql(query, after=self.job.applied)[0][0] + max(
            self.job.applied - self.line_rows, 0
        )
        for cases in self._lists():
            with self._batch(cases[-1].first, sum(case.size for case in cases)) as batch:
                self._enter_lists(batch, [case.id for case in cases])
        after = max(self.job.applied - self.line_rows, 0)
        while rows := self.ctx.sql(_NEXT_RESULTS, after=after, most=self._size):
            after = rows[-1].n
            with self._batch(self.line_rows + after, len(rows)) as batch:
                self._enter_results(batch, [LabRow(*row[1:]) for row in rows])
        if self._analyzed_at:
            script(self.ctx.db, f"ANALYZE {_GROWING}")
        return self.changes

    def _lists(self) -> Iterator[list[Row[Any]]]:
        after, cases, cost = self.job.applied, list[Row[Any]](), 0
        while page := self.ctx.sql(_NEXT_CASES, after=after):
            after = page[-1].first
            for case in page:
                if cases and cost + case.size > self._size:
                    yield cases
                    cases, cost = [], 0
                cases.append(case)
                cost += case.size + _ROWS_A_CASE_COSTS
        if cases:
            yield cases

    @contextmanager
    def _batch(self, place: int, rows: int) -> Iterator[Batch]:
        db = self.ctx.db
        # The import's end is a durable commit, and that brings all before it to disk.
        db.exec_driver_sql("SET LOCAL synchronous_commit = off")
        ctx = enter(db, self.ctx.user, self.ctx.outbreak.id, lock=True)
        began, before = time.monotonic(), self.changes.model_copy()
        # A job that was taken for dead may still be running beside its replacement.
        mine = imports.update().where(imports.c.pk == self.job.pk, imports.c.attempts == self.job.attempts)
        self.corrections.refresh(ctx)
        yield (batch := Batch(ctx, self.corrections, self.changes, self.job.started_at))
        settle(ctx, batch.people, batch.cases)
        self.changes.kept += len(batch.kept)
        for (kind, id), fields in list(batch.kept.items())[: _EXAMPLES - len(self._kept)]:
            self._kept.append(f"{kind} {quoted(id)} ({', '.join(fields)})")
        self._done += rows
        progress = CHECKED + (0.99 - CHECKED) * min(self._done / self.all_rows, 1)
        if not db.execute(
            mine.values(applied=place, progress=progress, counts=self.changes.model_dump())
        ).rowcount:
            raise Replaced
        if added := {
            name: n - getattr(before, name) for name, n in self.changes if n != getattr(before, name)
        }:
            ctx.audit("import.apply", id=self.job.id, counts=added)
        db.commit()
        fitting = int(self._size * _LOCK_SECONDS / (time.monotonic() - began))
        self._size = min(max(fitting, FIRST_BATCH_ROWS), 2 * self._size, MOST_BATCH_ROWS)
        self._analyze_if_grown()
        # Lets the requests that waited for the lock go first.
        time.sleep(0.002)

    def _analyze_if_grown(self) -> None:
        """Plans made while the tables were tiny would otherwise stay, in every process, and read them whole."""
        added = self.changes.cases + self.changes.links + self.changes.results + self.changes.to_review
        if added > max(8 * self._analyzed_at, FIRST_BATCH_ROWS):
            self._analyzed_at = added
            analyze_roughly(self.ctx.db, _GROWING)

    def _enter_lists(self, batch: Batch, case_ids: list[str]) -> None:
        cases = enter_cases(batch, case_ids)
        rows, become = enter_newcomers(batch, cases)
        if refused := set(enter_people(batch, rows, cases)):
            rows = [row for row in rows if row not in refused]
            self.findings.add(
                as_problem(self.reading, *r[:2], "name", "held_name", r.contact_id) for r in refused
            )
        if rows:
            become += [
                case_id for (case_id,) in batch.ctx.sql(_CLAIMED, ids=[row.contact_id for row in rows])
            ]
        # Before any result, so that a positive opens no second case.
        enter_cases(batch, dict.fromkeys(become))
        self._enter_samples(batch, [row for row in rows if row.sample_id and not row.result])
        results = [row for row in rows if row.result]
        if any((row.result_id or "").startswith(SERVER_PREFIX) for row in results):
            # Our own export. A lab's id that came second would be taken as the name of a test of that day.
            results.sort(key=lambda row: (row.result_id or SERVER_PREFIX).startswith(SERVER_PREFIX))
        self._enter_results(batch, results)

    def _enter_samples(self, batch: Batch, rows: Sequence[LineRow]) -> None:
        people = contacts_by_id(batch.ctx, (row.contact_id or "" for row in rows))
        own = {"outbreak_pk": batch.ctx.outbreak.pk}
        samples = [
            own | {"sample_id": r.sample_id, "contact_pk": people[r.contact_id or ""].pk} for r in rows
        ]
        insert_rows(batch.ctx.db, listed_samples, samples, "ON CONFLICT DO NOTHING")

    def _enter_results(self, batch: Batch, rows: Sequence[LineRow | LabRow]) -> None:
        if not rows:
            return
        ctx, changes = batch.ctx, self.changes
        outcomes = take_in(
            ctx, list(map(Stated.from_row, rows)), shared_ids=self.reading.system in _SHARE_IDS
        )
        for row, outcome in zip(rows, outcomes, strict=True):
            changes.results += outcome.kind in ("recorded", "corrected", "withdrawn")
            changes.corrected += outcome.kind in ("corrected", "withdrawn")
            if remark := _REMARKS.get(outcome.kind):
                self.findings.warnings.tally(row.file, row.row, remark)
        changes.to_review += len({outcome.review_id for outcome in outcomes if outcome.kind == "review"})

    def remarks(self) -> Iterator[str]:
        if count := self.changes.to_review:
            yield f"{count:,} of the results could not be placed with certainty. They wait in the review list."
        if count := self.changes.kept:
            examples = f", such as {', '.join(self._kept)}" if self._kept else ""
            yield f"The files give other details for {count:,} of the records{examples}. The earlier ones were kept."


class Replaced(Exception):
    """Another worker has taken the import over."""
