"""An outbreak as each unit of work sees it: its settings, its prior and its calendar."""

from dataclasses import dataclass
from datetime import date, datetime, time
from functools import cache, cached_property, lru_cache
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, StringConstraints, field_validator, model_validator

from app.bandit.prior import STARTING_PRIOR, Prior
from app.bandit.spec import MAX_PILOT_SIZE, PolicySpec
from app.core.fields import Input, Label, NotASwitch


def _option(description: str) -> Any:
    return Field(None, description=description, exclude_if=lambda value: value is None)


_Size = Annotated[int, Field(ge=1, le=MAX_PILOT_SIZE), NotASwitch]
_Shape = Annotated[float, Field(ge=0.001, le=10_000), NotASwitch]
_Days = Annotated[int, Field(ge=0, le=3650), NotASwitch]
_Hours = Annotated[float, Field(ge=0, le=24 * 365), NotASwitch]


class PolicySettings(Input):
    name: Literal["pilot", "naive", "risk_first", "thompson", "adaptive_greedy", "lookahead"] = "pilot"
    size: _Size | None = _option("pilot: K, set by hand.")
    positives_needed: _Size | None = _option("pilot: the positives that earn the rest of a list its tests.")
    order: Literal["uniform", "lifetime", "shortest"] | None = _option(
        "pilot, adaptive_greedy: which case first."
    )
    prior: Literal["fitted", "uniform"] | None = _option("thompson: the prior that it draws from.")
    length: bool | None = _option("lookahead: whether to use list length.")
    risk: bool | None = _option("lookahead: whether to use risk.")
    setting: bool | None = _option("lookahead: whether to use the setting of the exposure.")
    age: bool | None = _option("lookahead: whether to use age band.")

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        value = PolicySpec.parse(value).to_settings() if isinstance(value, str) else value
        if isinstance(value, dict) and "subsample" in value:
            raise ValueError("subsample needs a fixed budget of tests, so it is for simulations only")
        return value

    @model_validator(mode="after")
    def _options_fit(self) -> Self:
        self.spec()
        return self

    def spec(self) -> PolicySpec:
        return PolicySpec.from_settings(self.model_dump())


class ManualPrior(Input):
    alpha: _Shape
    beta: _Shape
    mean_contacts: Annotated[float, Field(gt=0, le=100_000)] | None = _option(
        "Left out, it follows the data."
    )


# The LOINC codes of the usual PCR and antigen tests.
SARS_COV_2_TESTS = (
    "94500-6",
    "94309-2",
    "94533-7",
    "94534-5",
    "94559-2",
    "94759-8",
    "94845-5",
    "94558-4",
    "95209-3",
    "97097-0",
)


@cache
def time_zones() -> frozenset[str]:
    return frozenset(available_timezones() - {"localtime"})


class OutbreakSettings(Input):
    name: Label = "Outbreak"
    timezone: str = Field("UTC", description="An IANA name, such as Asia/Kolkata. It decides what today is.")
    policy: PolicySettings = PolicySettings()
    prior: ManualPrior | None = Field(None, description="A prior set by hand. Null lets it be fitted.")
    estimator: Literal["likelihood", "shrinkage"] = "likelihood"
    daily_capacity: Annotated[int, Field(ge=0, le=100_000_000), NotASwitch] | None = None
    window_days: _Days = Field(14, description="The last day after exposure on which a contact is offered.")
    min_days_after_exposure: _Days = 0
    lease_hours: _Hours = Field(24, gt=0, description="An uncollected assignment lapses after this.")
    overdue_hours: _Hours = Field(72, description="A collected sample with no result is overdue after this.")
    retry_hours: _Hours = Field(24, description="The wait before an unreachable person is offered again.")
    max_attempts: Annotated[int, Field(ge=1, le=100), NotASwitch] = 3
    spare_capacity: bool = Field(
        True, description="Whether pilot spends spare tests on lists with no positive."
    )
    full_list_cases: Annotated[int, Field(ge=0, le=100_000), NotASwitch] = Field(
        0, description="This many first cases have their whole list tested, to learn the prior sooner."
    )
    turnaround_days: Annotated[int, Field(ge=0, le=60), NotASwitch] = Field(
        2, description="How long the lab usually takes. Lookahead and the advice use it."
    )
    random_share: Annotated[float, Field(ge=0, le=1), NotASwitch] = Field(
        0, description="The share of tests drawn at random, for the live check."
    )
    retention_days: Annotated[int, Field(ge=1, le=36_500), NotASwitch] | None = Field(
        None, description="Personal details are erased this long after a person's last record."
    )
    loinc_codes: list[Annotated[str, StringConstraints(pattern=r"^[0-9]{1,7}-[0-9]$")]] = Field(
        list(SARS_COV_2_TESTS), max_length=200, description="The tests that count when a lab posts FHIR."
    )

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        if name not in time_zones():
            raise ValueError("must be an IANA time zone, such as Asia/Kolkata or UTC")
        return name

    @model_validator(mode="after")
    def _window_is_open(self) -> Self:
        if self.min_days_after_exposure > self.window_days:
            raise ValueError(
                "min_days_after_exposure must not be above window_days, or nobody could be offered"
            )
        return self


# A prior finds its threshold once, so equal ones are shared between requests.
_prior = lru_cache(maxsize=256)(Prior)


@dataclass(frozen=True)
class Outbreak:
    pk: int
    id: str
    settings: OutbreakSettings
    fit: dict[str, Any] | None
    model: dict[str, Any] | None
    refit_at: datetime | None
    epoch: int
    due_at: datetime | None
    behind: bool

    @cached_property
    def prior(self) -> Prior:
        fit, manual = self.fit, self.settings.prior
        learnt = _prior(fit["alpha"], fit["beta"], fit["mean_contacts"]) if fit else STARTING_PRIOR
        if manual is None:
            return learnt
        return _prior(manual.alpha, manual.beta, manual.mean_contacts or learnt.mean_contacts)

    def day_of(self, moment: datetime) -> date:
        return moment.astimezone(ZoneInfo(self.settings.timezone)).date()

    def start_of(self, day: date) -> datetime:
        return datetime.combine(day, time.min, ZoneInfo(self.settings.timezone))

    def is_due(self, now: datetime) -> bool:
        return self.due_at is not None and self.due_at <= now
