"""The checks that every browser test relies on can fail."""

import pytest


@pytest.mark.parametrize(
    ("markup", "complaint"),
    [
        ('<p style="color: #999">Too pale</p>', "color-contrast"),
        ("<input>", "label"),
        ('<p style="width: 2000px">Too wide</p>', "scrolls sideways"),
    ],
)
def test_an_inaccessible_page_is_noticed(page, check_accessible, markup, complaint):
    page.set_content(f'<html lang="en"><title>Check</title>{markup}')
    with pytest.raises(AssertionError, match=complaint):
        check_accessible(page)


def test_a_page_that_breaks_the_security_policy_is_noticed(page, faults):
    page.goto("/health")
    with page.expect_console_message(lambda message: "stopped inline" in message.text):
        page.evaluate("document.body.append(Object.assign(document.createElement('script'), {text: '1'}))")
    assert faults
    faults.clear()


def test_background_work_runs_beside_the_browser(page, team):
    team.add_case("A", 1)
    team.run_background()
    assert page.goto("/health").ok
