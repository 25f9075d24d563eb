import pytest

from tests.web.desk import Desk


@pytest.fixture
def desk(team):
    return Desk(team, team.supervisor)


@pytest.fixture
def admin(team):
    return Desk(team, team.admin)
