import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cardiorec.core.errors import InputError
from cardiorec.formats.channels import in_memory
from cardiorec.formats.reading import Reading
from cardiorec.formats.table.numbers import plain_numbers, read_numbers
from cardiorec.formats.table.sampling import grid_of_stamps


def packet_stamps(style, rate_hz, size, jitter_s, count=300):
    """Return each sample's stamp, a row for each packet."""
    delays_s = np.random.default_rng(1).exponential(jitter_s, count)
    arrivals_s = np.maximum.accumulate((np.arange(count) + 1) * size / rate_hz + delays_s)
    within_s = {"counted back": 1 / rate_hz, "shared": 0, "on arrival": 2e-5}[style]
    return arrivals_s[:, None] + np.arange(size) * within_s


@pytest.mark.parametrize("style", ["counted back", "shared", "on arrival"])
@pytest.mark.parametrize(("rate_hz", "size", "jitter_s"), [(130, 73, 0.02), (125, 16, 0.008), (55, 40, 0.05)])
@pytest.mark.parametrize("lost", [[], [40], [30, 31, 32, 80]])
def test_packets_give_the_true_rate_and_only_the_true_gaps(style, rate_hz, size, jitter_s, lost):
    stamps_s = np.delete(packet_stamps(style, rate_hz, size, jitter_s), lost, axis=0).ravel()
    grid = grid_of_stamps(in_memory(stamps_s - stamps_s[0]), Reading())
    assert grid.rate_hz == pytest.approx(rate_hz, rel=2e-3)
    expected = {0: [], 1: [(40, 1)], 4: [(30, 3), (80, 1)]}[len(lost)]
    found = [(gap.start_s, gap.duration_s) for gap in grid.gaps()]
    assert_allclose(found, np.array(expected) * size / rate_hz, atol=2 * jitter_s)


def test_a_link_that_stalls_and_catches_up_loses_nothing():
    stamps_s = packet_stamps("shared", 130, 73, 0.01)
    stamps_s[50:53] = stamps_s[53]
    grid = grid_of_stamps(in_memory(stamps_s.ravel() - stamps_s[0, 0]), Reading())
    assert (grid.rate_hz, grid.gaps()) == (130, [])


def test_a_clock_that_starts_again_gives_no_grid():
    assert grid_of_stamps(in_memory(np.tile(np.arange(5000) / 250, 2)), Reading()) is None


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        ("1.5, -2e3\n0,7\n", [[1.5, -2000], [0, 7]]),
        ("+1,.5\n007,\n", [[1, 0.5], [7, np.nan]]),
        ("1,2,3\n4\n", None),
        ("1,2\n\n3,4\n", None),
        ("1,2024-03-13\n", None),
        ("1,1e999\n", None),
    ],
)
def test_only_full_rows_of_numbers_take_the_quick_way(block, expected):
    assert_array_equal(plain_numbers(block, ",", ".", 2), expected)


def test_a_known_body_gives_its_chosen_columns():
    blocks = ["12:00;1,5;7;\n12:01;;8;\n", "\n12:02;-3;9;a note\n"]
    first, second = read_numbers(blocks, ";", [1, 2], Reading(), mark=",")
    assert_array_equal([first.read(0, 3), second.read(0, 3)], [[1.5, np.nan, -3], [7, 8, 9]])
    with pytest.raises(InputError, match="line 11 holds no number in column 2"):
        read_numbers(["1,2\n3,x\n"], ",", [0, 1], Reading(), first_line=10)
