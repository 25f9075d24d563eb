"""The rules, written a second time in the plainest way: nothing is stored that can be worked out."""

from dataclasses import dataclass, field

PILOT_SIZE, WINDOW_DAYS, MAX_ATTEMPTS = 2, 3, 2


@dataclass
class Result:
    id: str
    person: str
    value: str
    day: int
    taken: int
    replaced: bool = False


@dataclass
class Test:
    __test__ = False

    id: str
    person: str
    day: int
    status: str = "open"
    changed_day: int = 0
    collected: tuple[int, int] | None = None


@dataclass
class Model:
    capacity: int | None = None
    day: int = 0
    tick: int = 0
    # For each case, its people with the day of listing and the day of exposure.
    lists: dict[str, dict[str, tuple[int, int | None]]] = field(default_factory=dict)
    case_of: dict[str, str] = field(default_factory=dict)
    flags: dict[str, tuple[int, int]] = field(default_factory=dict)
    results: list[Result] = field(default_factory=list)
    tests: list[Test] = field(default_factory=list)

    @property
    def people(self):
        return sorted({person for people in self.lists.values() for person in people})

    def standing(self, person, value):
        return [
            one for one in self.results if (one.person, one.value, one.replaced) == (person, value, False)
        ]

    def outcome(self, person):
        return next((value for value in ("positive", "negative") if self.standing(person, value)), None)

    def tests_of(self, person, *statuses):
        return [one for one in self.tests if one.person == person and one.status in statuses]

    def active(self, case):
        return all(self.outcome(person) == "positive" for person, own in self.case_of.items() if own == case)

    def holders(self, person):
        return [case for case, people in self.lists.items() if person in people and self.active(case)]

    def urgent(self, person):
        taken = [one.taken for one in self.standing(person, "negative")]
        flagged = person in self.flags and self.flags[person][1] > max(taken, default=-1)
        return flagged and self.outcome(person) != "positive"

    def answers(self, case, person):
        """Whether the person's result says anything about their exposure to this case."""
        exposed = self.lists[case][person][1]
        negatives = self.standing(person, "negative")
        return self.outcome(person) == "positive" or any(
            exposed is None or one.day >= exposed for one in negatives
        )

    def needs_test(self, case, person):
        wanted = self.urgent(person) or not self.answers(case, person)
        return wanted and self.active(case) and not self.tests_of(person, "refused")

    def in_window(self, person):
        days = [self.lists[case][person] for case in self.holders(person)]
        starts = [listed if exposed is None else exposed for listed, exposed in days]
        starts += [self.flags[person][0]] if starts and self.urgent(person) else []
        return bool(starts) and self.day <= max(starts) + WINDOW_DAYS

    def pending(self, person):
        return bool(self.tests_of(person, "open", "collected")) and self.outcome(person) != "positive"

    def still_to_test(self, case):
        return [
            person
            for person in self.lists[case]
            if self.needs_test(case, person)
            and self.in_window(person)
            and not self.pending(person)
            and len(self.tests_of(person, "unreachable")) < MAX_ATTEMPTS
        ]

    def offerable(self, case):
        tried_today = {
            one.person for one in self.tests if (one.status, one.changed_day) == ("unreachable", self.day)
        }
        return [person for person in self.still_to_test(case) if person not in tried_today]

    def counts(self, case):
        people = self.lists[case]
        return {
            "listed": len(people),
            "tested": sum(self.outcome(person) is not None for person in people),
            "positive": sum(self.outcome(person) == "positive" for person in people),
            "pending": sum(self.pending(person) for person in people),
        }

    def pilot_places(self, case):
        answered = [person for person in self.lists[case] if self.answers(case, person)]
        return len(answered), sum(
            self.pending(person) for person in self.lists[case] if person not in answered
        )

    def stage(self, case, is_pilot):
        counts, (answered, out) = self.counts(case), self.pilot_places(case)
        if not counts["listed"]:
            return "awaiting_contacts" if self.active(case) else "done"
        if not (counts["pending"] or self.still_to_test(case)):
            return "done"
        if counts["positive"]:
            return "follow_up"
        if is_pilot and answered >= PILOT_SIZE:
            return "set_aside"
        return "pilot" if answered or out else "queued"

    def turn(self, case, person):
        """The place in the pilot policy's order of serving, and its reason."""
        answered, out = self.pilot_places(case)
        if self.urgent(person):
            return 0, "must_test"
        if self.counts(case)["positive"]:
            return 1, "follow_up"
        if answered + out < PILOT_SIZE:
            return 2, "pilot"
        return (3 if answered < PILOT_SIZE else 4), "spare_capacity"

    def offers(self):
        used = sum(
            one.day == self.day and one.status in ("open", "collected", "resulted") for one in self.tests
        )
        if self.capacity is not None and used >= self.capacity:
            return {}
        return {
            (case, person): self.turn(case, person) for case in self.lists for person in self.offerable(case)
        }

    def flag(self, person):
        if not (self.urgent(person) and self.in_window(person)):
            self.flags[person] = (self.day, self.tick)

    def report(self, test, status):
        if status == "collected":
            for other in self.tests_of(test.person, "open"):
                other.status = "cancelled"
            test.collected = (self.day, self.tick)
        test.status, test.changed_day = status, self.day

    def record(self, id, person, value):
        own = [one for one in self.tests if one.person == person]
        lapsed = [one for one in own[-1:] if one.status == "lapsed"]
        day, taken = self.day, self.tick
        for test in (self.tests_of(person, "collected") + self.tests_of(person, "open") + lapsed)[:1]:
            test.status = "resulted"
            day, taken = test.collected or (day, taken)
        self.results.append(Result(id, person, value, day, taken))

    def correct(self, id, earlier, value):
        earlier.replaced = True
        self.results.append(Result(id, earlier.person, value, earlier.day, earlier.taken))

    def next_day(self):
        self.day += 1
        for test in self.tests:
            test.status = "lapsed" if test.status == "open" else test.status

    def end_step(self):
        """An open assignment that has lost its reason is cancelled."""
        self.tick += 1
        for test in self.tests:
            if test.status == "open" and not any(
                self.needs_test(c, test.person) for c in self.holders(test.person)
            ):
                test.status = "cancelled"
