"""Many results at once, where a bad one does not hold up the rest."""

from typing import Any

from pydantic import ValidationError

from app.access.problems import invalid_input
from app.core.context import Context
from app.core.errors import Problem
from app.records.results import Report, record_all
from app.records.schemas import BatchOut, ResultIn, ResultOutcome


def _read(item: Any) -> Report | Problem:
    try:
        return Report(**ResultIn.model_validate(item).model_dump())
    except ValidationError as error:
        return invalid_input(error.errors())


def record_batch(ctx: Context, given: list[Any]) -> BatchOut:
    items = [_read(item) for item in given]
    recorded = iter(record_all(ctx, [item for item in items if isinstance(item, Report)]))
    outcomes = []
    for index, item in enumerate(items):
        one = item if isinstance(item, Problem) else next(recorded)
        if isinstance(one, Problem):
            outcomes.append(
                ResultOutcome(
                    index=index, status=one.status, code=one.code, detail=one.detail, field=one.field
                )
            )
        else:
            outcomes.append(ResultOutcome(index=index, status=201, **one.model_dump()))
    failed = sum(outcome.code is not None for outcome in outcomes)
    return BatchOut(items=outcomes, recorded=len(outcomes) - failed, failed=failed)
