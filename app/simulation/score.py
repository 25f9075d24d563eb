"""What one policy achieved in one replicate."""

import heapq
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.bandit.compiled import compiled
from app.simulation.population import Population

# The shares of tests at which a curve is read.
SHARES = np.arange(101) / 100
FOUND_AT = (0.1, 0.2, 0.4)


@dataclass(frozen=True)
class Score:
    """NaN stands for a figure that the run did not reach.

    Finds are shares of `positives`, or counts with branching.
    """

    contacts: int
    positives: int
    tests: int
    # At each of SHARES of the tests that the run may take or, day by day, at the end of each day.
    curve: NDArray[np.float64]
    # At the end of the run.
    found: float
    # With each of FOUND_AT of all contacts or, with branching, of the budget.
    found_at: tuple[float, ...] = ()
    tests_for_80: float = math.nan
    days_to_find: float = math.nan
    realised_regret: float = math.nan
    mean_regret: float = math.nan


def share_found(found: NDArray[np.integer], positives: int, branching: bool) -> NDArray[np.float64]:
    return found / (1 if branching else positives or math.nan)


def score_order(population: Population, order: NDArray[np.integer], budget: int) -> Score:
    """Score the rows that were tested one at a time, in this order."""
    branching = population.reserve > 0
    # The number of each test that found somebody, from 1.
    finds = np.flatnonzero(population.outcome[order]) + 1
    whole = budget if branching else population.contacts

    def found_with(tests: NDArray[np.float64]) -> NDArray[np.float64]:
        # An outbreak that dies out keeps its count, since nothing more is there to find.
        found = share_found(np.searchsorted(finds, tests.round(), "right"), population.positives, branching)
        return np.where(tests.round() > budget, math.nan, found)

    curve = found_with(SHARES * budget)
    needed = -(-4 * population.positives // 5)
    realised = mean = math.nan
    if population.pci is not None:
        case_of = (
            np.searchsorted(population.start, order, "right") - 1 if branching else population.case_of[order]
        )
        best = _best_open_sum(
            case_of.astype(np.int32), population.pci, population.lengths, population.initial, finds
        )
        realised, mean = best - len(finds), best - float(population.pci[case_of].sum())
    return Score(
        contacts=population.contacts,
        positives=population.positives,
        tests=len(order),
        curve=curve,
        found=float(curve[-1]),
        found_at=tuple(found_with(np.array(FOUND_AT) * whole)),
        tests_for_80=finds[needed - 1] / whole if 0 < needed <= len(finds) and not branching else math.nan,
        realised_regret=realised,
        mean_regret=mean,
    )


@compiled
def _best_open_sum(
    tested: NDArray[np.int32],
    pci: NDArray[np.float64],
    lengths: NDArray[np.int64],
    initial: int,
    finds: NDArray[np.int64],
) -> float:
    """The sum, over tests, of the highest PCI among the cases that had someone waiting."""
    waiting = lengths.copy()
    heap = [(-pci[case], case) for case in range(initial)]
    heapq.heapify(heap)
    total, added = 0.0, 0
    for test, case in enumerate(tested):
        while waiting[heap[0][1]] == 0:
            heapq.heappop(heap)
        total -= heap[0][0]
        waiting[case] -= 1
        if added < min(len(finds), len(pci) - initial) and finds[added] == test + 1:
            heapq.heappush(heap, (-pci[initial + added], initial + added))
            added += 1
    return total
