import pytest

from cardiorec import CardiorecError
from cardiorec.report.recording_section import setting_text
from cardiorec.settings import Settings, all_settings, parse_settings


def test_text_and_typed_values_set_the_same():
    typed = {"ecg.window": 9, "ecg.adapt": False, "ecg.st_thresholds_mv": [0.05], "ecg.artifacts": "median"}
    text = {"ecg.window": "9", "ecg.adapt": "No", "ecg.st_thresholds_mv": "0.05", "ecg.artifacts": "MEDIAN"}
    assert parse_settings(typed) == parse_settings(text) != Settings()


def test_every_default_reads_back_as_it_is_listed():
    assert parse_settings({one.name: setting_text(one.default) for one in all_settings()}) == Settings()
    assert all(one.description for one in all_settings())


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
