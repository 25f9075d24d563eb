"""The shapes of simulations, advice and the live check."""

from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import Body
from pydantic import BaseModel, Field

Status = Literal["queued", "running", "done", "failed", "cancelled"]

ScenarioIn = Annotated[
    dict[str, Any],
    Body(
        description="A scenario, as docs/simulator.md describes it.",
        openapi_examples={
            "synthetic": {
                "summary": "A synthetic population, one result at a time",
                "value": {
                    "population": {
                        "cases": 2000,
                        "alpha": 0.1382,
                        "beta": 0.883,
                        "contacts": {"distribution": "poisson", "mean": 27.62},
                    },
                    "policies": ["naive", "pilot", "thompson", "lookahead"],
                    "replicates": 10,
                },
            },
            "outbreak": {
                "summary": "The outbreak as it stands, day by day",
                "value": {
                    "population": {"outbreak": "default"},
                    "policies": ["risk_first", "pilot", "lookahead"],
                    "replicates": 5,
                    "field": {"daily_capacity": 50, "turnaround": 2, "window": 7, "days": 14},
                },
            },
        },
    ),
]


class SimulationSummary(BaseModel):
    id: str
    status: Status
    progress: float = Field(description="From 0 to 1.")
    scenario: dict[str, Any]
    error: str | None = Field(description="Why it failed, and what to do.")
    created_by: str
    created_at: datetime
    finished_at: datetime | None


class Simulation(SimulationSummary):
    report: dict[str, Any] | None


class Covered(BaseModel):
    group: str | None = Field(description="An area in lower case, or an age band. Null for no area.")
    contacts: int
    tested: int
    positive: int
    share_tested: float


class Coverage(BaseModel):
    areas: list[Covered]
    age_bands: list[Covered]


class Figure(BaseModel):
    """An estimate and its 95% interval. An end that cannot be told is null."""

    mean: float | None
    low: float | None
    high: float | None


class Outcomes(BaseModel):
    results: int
    positive: int


class LiveCheck(BaseModel):
    status: Literal["off", "too_few_data", "ready"]
    random_share: float
    summary: list[str]
    policy: Outcomes
    random: Outcomes
    other: Outcomes
    untested: int
    random_positivity: Figure | None
    gain: Figure | None = Field(
        description="Positives per test under the policy, over those under random testing."
    )
    infections_left: Figure | None
    coverage: Coverage
