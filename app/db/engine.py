"""Connections to Postgres."""

from typing import Any

import psycopg
from sqlalchemy import Engine, create_engine, exc

# Our queries are short index walks, for which JIT compilation only adds delay. A success must be on
# disk before the client hears of it, whatever the server's default.
_SESSION = """
    SET jit = off; SET random_page_cost = 1.1; SET timezone = 'UTC'; SET lock_timeout = '20s';
    SET synchronous_commit = on; SET max_parallel_workers_per_gather = 0
"""
# Connection faults, rollbacks by the server, lack of resources, shutdowns, I/O faults, a lock that
# was not granted in time, and a server that has turned read-only.
_PASSING_STATES = ("08", "40", "53", "57", "58", "55P03", "25006")


def libpq_url(url: str) -> str:
    """Accept SQLAlchemy's spelling of a URL too."""
    scheme, separator, rest = url.partition("://")
    return f"{scheme.partition('+')[0]}://{rest}" if separator else url


def connect(url: str) -> psycopg.Connection[Any]:
    connection = psycopg.connect(libpq_url(url), connect_timeout=3, tcp_user_timeout=10_000, autocommit=True)
    connection.execute(_SESSION)
    connection.autocommit = False
    return connection


def make_engine(url: str, pool_size: int = 10) -> Engine:
    return create_engine(
        "postgresql+psycopg://",
        creator=lambda: connect(url),
        pool_size=pool_size,
        max_overflow=pool_size,
        pool_timeout=20,
        pool_pre_ping=True,
        pool_use_lifo=True,
        hide_parameters=True,
    )


def is_passing(error: BaseException) -> bool:
    """Whether the same work may well succeed a little later."""
    if isinstance(error, exc.TimeoutError):
        return True
    # SQLAlchemy and Procrastinate each wrap the driver's error.
    cause = error if isinstance(error, psycopg.Error) else error.__cause__
    if not isinstance(cause, psycopg.Error):
        return False
    if cause.sqlstate is None:
        return isinstance(cause, psycopg.OperationalError | psycopg.InterfaceError)
    return cause.sqlstate.startswith(_PASSING_STATES)
