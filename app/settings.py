"""Settings of the process, from the environment. An outbreak's own settings live in the database."""

from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="NEXTTEST_", env_ignore_empty=True, populate_by_name=True)

    database_url: str | None = Field(None, validation_alias="DATABASE_URL")
    admin_password: SecretStr | None = None
    token_hours: float = Field(72, gt=0, le=24 * 365)
    # Connections that one process keeps to Postgres.
    pool_size: int = Field(10, ge=2)
    # Requests a minute from one account.
    rate_limit: int = Field(12_000, ge=1)
    # Lets Prometheus read /metrics without an admin's account.
    metrics_token: SecretStr | None = Field(None, min_length=16)
    # A folder of a team's own corrections to the words of the health worker's app.
    catalogues: Path | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"
