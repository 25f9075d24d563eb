"""Lookahead: test where a test is worth most, counting what its result says about the rest of the list."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.random import Generator

from app.bandit.case import Case, Contact
from app.bandit.gittins import gittins_index, grades_of, posterior
from app.bandit.model import COVARIATES, Floats, Ints, Model, kind_of
from app.bandit.policy import Place, Policy, Queues
from app.bandit.reasons import Why

QUEUE = "lookahead"
# Luck scaled by this decides between equal cases, and between no others.
TIE_BREAK = 1e-9
# A test is said to explore when its index is this many times its own chance.
EXPLORING = 1.25


class _Beliefs:
    """A model's tables, applied to the contacts of a case."""

    def __init__(self, model: Model) -> None:
        self.tables, grade_of_kind = grades_of(model)
        self.grades = np.arange(len(self.tables.odds_ratio))
        self._before: Callable[[int], Floats] = lru_cache(4096)(lambda n: model.log_weights(n)[0])
        self._grade: Callable[..., int] = lru_cache(8192)(
            lambda *traits: int(grade_of_kind[kind_of(*traits)])
        )

    def grade(self, contact: Contact) -> int:
        return self._grade(contact.risk, contact.setting, contact.age)

    def count(self, contacts: Sequence[Contact]) -> Ints:
        if len(self.grades) == 1:
            return np.array([len(contacts)])
        grade = self._grade
        return np.bincount([grade(c.risk, c.setting, c.age) for c in contacts], minlength=len(self.grades))

    def likeliest(self, contacts: Sequence[Contact]) -> Contact:
        return contacts[0] if len(self.grades) == 1 else min(contacts, key=self.grade)

    def weights(self, case: Case, as_negative: list[Contact]) -> Floats:
        tested = self.count(case.positives + case.negatives + as_negative)
        return posterior(self.tables, self._before(case.listed), self.grades, tested, case.positive)

    def chance(self, case: Case, contact: Contact) -> float:
        return float(self.weights(case, []) @ self.tables.chance[self.grade(contact)])

    def index(self, case: Case, contacts: Sequence[Contact]) -> float:
        """Pending tests count as negative, so that a list waits for them unless it is worth testing anyway."""
        return gittins_index(self.tables, self.weights(case, case.pending), self.grades, self.count(contacts))


@dataclass(frozen=True)
class Lookahead(Policy):
    # Without one, the policy acts on the prior.
    model: Model | None = None
    # Days from a test to its result.
    turnaround: int = 0
    length: bool = True
    risk: bool = True
    setting: bool = True
    age: bool = True

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(name for name in COVARIATES if getattr(self, name))

    @cached_property
    def model_in_use(self) -> Model:
        return Model.from_prior(self.prior) if self.model is None else self.model.keeping(self.covariates)

    @cached_property
    def _beliefs(self) -> _Beliefs:
        return _Beliefs(self.model_in_use)

    def _split(self, contacts: list[Contact]) -> tuple[list[Contact], list[Contact]]:
        """Those who would lapse before another result could return, and those who can wait for one."""
        wait = self.turnaround
        urgent = [c for c in contacts if c.days_left is not None and c.days_left < wait]
        if len(urgent) in (0, len(contacts)):
            return urgent, [] if urgent else contacts
        return urgent, [c for c in contacts if c.days_left is None or c.days_left >= wait]

    def _best(self, case: Case) -> tuple[float, list[Contact]]:
        """What the case's next test is worth, and the contacts of whom it takes the likeliest."""
        urgent, others = self._split(case.waiting)
        index = self._beliefs.index(case, others) if others else -1.0
        chance = self._beliefs.chance(case, self._beliefs.likeliest(urgent)) if urgent else -1.0
        return (chance, urgent) if chance >= index else (index, others)

    def place(self, case: Case) -> Place | None:
        return Place(QUEUE, -self._best(case)[0] * (1 - TIE_BREAK * case.luck))

    def pick_case(self, queues: Queues, rng: Generator) -> Case | None:
        return queues.first(QUEUE)

    def pick_contact(self, case: Case) -> Contact:
        urgent, others = self._split(case.waiting)
        return self._beliefs.likeliest(self._best(case)[1] if urgent and others else case.waiting)

    def chance(self, case: Case, contact: Contact) -> float:
        return super().chance(case, contact) if self.model is None else self._beliefs.chance(case, contact)

    def why(self, case: Case, contact: Contact) -> Why:
        counts = {"positive": case.positive, "tested": case.tested}
        if case.positives:
            return Why("follow_up", "evidence", counts)
        if self._split([contact])[0]:
            return Why("last_chance", "last_chance")
        if self.model is not None and self._best(case)[0] < EXPLORING * self.chance(case, contact):
            return Why("likely", "likely")
        return Why("explore", "explore", counts) if case.tested else Why("explore", "untested")
