import pytest

from cardiorec import CardiorecError
from cardiorec.analysis import all_settings, parse_settings
from cardiorec.core.options import setting_text


def test_text_and_typed_values_set_the_same():
    typed = {"ecg.window": 9, "ecg.adapt": False, "ecg.st_thresholds_mv": [0.05], "ecg.artifacts": "median"}
    text = {"ecg.window": "9", "ecg.adapt": "No", "ecg.st_thresholds_mv": "0.05", "ecg.artifacts": "MEDIAN"}
    assert parse_settings(typed) == parse_settings(text) != parse_settings({})


def test_every_default_reads_back_as_it_is_listed():
    assert parse_settings(
        {name: setting_text(one.default) for name, one in all_settings().items()}
    ) == parse_settings({})
    assert all(one.description for one in all_settings().values())


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("ecg.windw", 9, "did you mean ecg.window"),
        ("ecg.window", "seven", "a whole number, not 'seven'"),
        ("ecg.window", 7.5, "a whole number, not 7.5"),
        ("ecg.window", 8, "odd"),
        ("ecg.norm", "nan", "a number"),
        ("ecg.baseline", "spline", "smoother"),
        ("ecg.st_thresholds_mv", "", "above zero"),
    ],
)
def test_a_bad_setting_is_explained(name, value, message):
    with pytest.raises(CardiorecError, match=message):
        parse_settings({name: value})
