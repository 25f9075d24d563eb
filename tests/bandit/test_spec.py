import pytest

from app.bandit.spec import PolicySpec


def test_text_and_settings_name_the_same_policy():
    spec = PolicySpec.parse(" pilot: size=3, order=Lifetime,subsample")
    assert spec.to_settings() == {"name": "pilot", "size": 3, "order": "lifetime", "subsample": True}
    assert PolicySpec.from_settings(spec.to_settings() | {"positives_needed": None}) == spec
    assert str(spec) == "pilot:size=3,order=lifetime,subsample=true"
    assert PolicySpec.parse(str(spec)) == spec


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("greedy", "Choose from: pilot"),
        ("", "no policy"),
        ("naive:size=3", "takes none"),
        ("pilot:k=3", "options are: size"),
        ("pilot:size=0", "whole number"),
        ("pilot:size=2.5", "whole number"),
        ("pilot:size=²", "whole number"),
        ("pilot:size", "whole number"),
        ("pilot:size=1,size=2", "twice"),
        ("pilot:subsample=maybe", "true or false"),
        ("adaptive_greedy:order=shortest", "one of uniform, lifetime"),
    ],
)
def test_a_mistake_says_what_to_write(text, advice):
    with pytest.raises(ValueError, match=advice):
        PolicySpec.parse(text)
