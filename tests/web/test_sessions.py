"""Signing in and out, cookies, and failures as pages."""

from urllib.parse import quote

import psycopg
import pytest

from app.web.desk.pages import today
from tests.web.desk import Desk


def test_signing_in_leads_to_the_page_that_was_asked_for(team):
    team.add_case("KE/26/1", name="Ana Example")
    page = Desk(team).sign_in(team.supervisor, path=f"/cases/KE%2F26%2F1?outbreak={team.outbreak}")
    assert "Ana Example" in page.text


@pytest.mark.parametrize(
    "address",
    [
        "https://example.org/desk",
        "//example.org",
        "/\\example.org",
        "/desk/../..//x",
        "/desk\n",
        "/deskx",
        "/desk/%2e%2e/",
    ],
)
def test_next_never_leaves_the_desk(team, address):
    page = Desk(team).sign_in(team.supervisor, path=f"/sign-in?next={quote(address, safe='')}")
    assert page.response.history[0].headers["location"] == "/desk"


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_cookies_are_out_of_scripts_reach_and_secure_over_https(team, scheme):
    desk = Desk(team, base_url=f"{scheme}://testserver")
    form = desk.open("/sign-in")
    for response in (form.response, desk.sign_in(team.admin).response.history[0]):
        flags = set(response.headers["set-cookie"].split("; "))
        assert {"HttpOnly", "SameSite=lax", "Path=/desk"} <= flags
        assert ("Secure" in flags) == (scheme == "https")


def test_the_cookie_is_no_key_to_the_api(desk):
    token = desk.client.cookies["nexttest_desk"]
    assert desk.client.get("/cases", headers={"Cookie": f"nexttest_desk={token}"}).status_code == 401
    assert desk.client.post("/desk/session").status_code == 401


def test_sign_in_needs_its_own_form(team):
    theirs, desk = Desk(team).open("/sign-in"), Desk(team)
    typed = {"username": team.admin.username, "password": "a test pass phrase"}
    assert "another site" in desk.send(theirs, "sign-in", typed, expect=403).text
    own = desk.open("/sign-in").values("sign-in") | typed
    assert (
        desk.client.post("/desk/sign-in", data=own, headers={"Sec-Fetch-Site": "same-site"}).status_code
        == 403
    )
    assert "nexttest_desk" not in desk.client.cookies


def test_a_wrong_password_keeps_the_name_and_counts_towards_the_limit(team):
    desk = Desk(team)
    for _ in range(5):
        page = desk.sign_in(team.admin, "not the password", expect=422)
    assert page.cause("sign-in", "password") == "The username or the password is wrong."
    assert page.values("sign-in")["username"] == [team.admin.username]
    assert "not the password" not in page.response.text
    assert "Too many failed sign-ins" in desk.sign_in(team.admin, expect=429).text


def test_a_worker_is_pointed_to_the_work_list(team):
    desk = Desk(team)
    assert "Open the work list" in desk.sign_in(team.worker, expect=403).text
    assert "nexttest_desk" not in desk.client.cookies


def test_signing_out_revokes_the_token(team, desk):
    assert "You are signed out" in desk.fill("", "sign-out").text
    team.supervisor.get("/auth/me", expect=401)


def test_a_form_sent_after_the_sign_in_ended_says_that_it_was_not_saved(team, desk):
    page = desk.open("/new-case")
    team.admin.delete(f"/users/{team.supervisor.username}/tokens")
    desk.client.headers["Referer"] = str(page.url)
    page = desk.send(page, "case", name="Ana")
    assert "was not saved" in page.text
    assert page.values("sign-in")["next"] == ["/desk/new-case"]


def test_changing_ones_own_password(team, desk):
    typed = {
        "current_password": "a test pass phrase",
        "new_password": "another phrase",
        "again": "another phrase",
    }
    assert desk.fill("/password", "password", typed, again="other", expect=422).cause("password", "again")
    wrong = desk.fill("/password", "password", typed, current_password="guess", expect=403)
    assert wrong.cause("password", "current_password") == "This password is wrong."
    short = desk.fill("/password", "password", typed, new_password="abc", again="abc", expect=422)
    assert short.cause("password", "new_password") == "Use at least 8 characters."
    assert "Your password is changed" in desk.fill("/password", "password", typed).text
    Desk(team).sign_in(team.supervisor, "another phrase")


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/nowhere", 404),
        ("/cases/none", 404),
        ("/cases/a%00b", 422),
        ("/cases?cursor=x", 422),
        ("/search?q=%00", 422),
        ("/work?worker=nobody", 404),
        ("/exports/results?format=pdf", 422),
        ("/exports/none", 404),
        ("?outbreak=default", 404),
        ("?outbreak=%00", 422),
    ],
)
def test_a_bad_address_gets_a_page(desk, path, status):
    assert "Go to the desk" in desk.open(path, expect=status).text


@pytest.mark.parametrize(
    ("error", "status", "said"),
    [(psycopg.OperationalError(), 503, "Reload this page"), (KeyError("Ana"), 500, "Its log has the cause")],
)
def test_a_failure_of_the_server_gets_a_page(desk, monkeypatch, error, status, said):
    def fail(ctx):
        raise error

    monkeypatch.setattr(today, "today", fail)
    page = desk.open(expect=status)
    assert said in page.text and "Ana" not in page.text
