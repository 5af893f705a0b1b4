import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import find_peaks

from cardiorec.formats.table.bare import look_like_intervals, prominent_peaks


@pytest.mark.parametrize("length", [1, 2, 3, 10, 500])
@pytest.mark.parametrize("levels", [1, 3, 1000])
def test_peaks_and_prominences_are_scipys_even_with_flat_tops(length, levels):
    trace = np.random.default_rng(length).integers(levels, size=length).astype(float)
    peaks, found = find_peaks(trace, prominence=0)
    own_peaks, prominences = prominent_peaks(trace)
    assert_array_equal(own_peaks, peaks)
    assert_array_equal(prominences, found["prominences"])


def test_slow_breathing_with_a_few_missed_beats_is_still_intervals():
    beat = np.arange(750)
    interval_ms = 850 + 60 * np.sin(beat / 2.2) + np.random.default_rng(0).normal(0, 8, 750)
    interval_ms[[100, 300]] *= 2
    assert look_like_intervals(interval_ms, is_named_so=False)
