import numpy as np
import pytest

from cardiorec.analysis import run_analyses
from cardiorec.recording import Recording, Series


def test_a_trends_breathing_rate_is_reported_with_the_minutes_that_it_misses():
    time_s = np.concatenate([np.arange(0.0, 240), np.arange(360.0, 600)])
    recording = Recording(series={"breathing_rate": Series(time_s, np.where(time_s < 300, 12.0, 18.0))})
    outcome = run_analyses(recording)
    assert outcome.summary["overview"]["breathing_rate_per_min"] == pytest.approx(15)
    rates = outcome.tables["logged_rates"]["breathing_rate_per_min"]
    np.testing.assert_array_equal(rates, [12] * 4 + [np.nan] * 2 + [18] * 4)
    assert "80% of the minutes" in outcome.sections["logged_rates"].headlines[0].detail
