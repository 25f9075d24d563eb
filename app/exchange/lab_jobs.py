"""This feature's background work."""

from app.db.jobs import Chore, Job

JOBS: list[Job] = []
CHORES: list[Chore] = []
