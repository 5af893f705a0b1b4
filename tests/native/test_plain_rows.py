"""The kernel that reads a table's numbers, against Python's own reading."""

import numpy as np
import pytest

from cardiorec._kernels import lib
from cardiorec.core.native import pointer


def read(text, width):
    numbers = np.empty(len(text) // 2)
    rows = lib.read_plain_rows(text.encode(), len(text), width, b";", pointer(numbers))
    return numbers[: rows * width]


@pytest.mark.parametrize("number_format", ["%.0f", "%.3f", "%.9f", "%.7g", "%+.12E"])
def test_plain_numbers_are_read_to_the_last_bit(number_format):
    random = np.random.default_rng(0)
    values = random.standard_normal(3000) * 10.0 ** random.integers(-5, 6, 3000)
    cells = [(number_format % value).removeprefix("+") for value in values]
    text = "".join(";".join(cells[first : first + 3]) + "\n" for first in range(0, len(cells), 3))
    assert read(text, 3).tobytes() == np.array(list(map(float, cells))).tobytes()


@pytest.mark.parametrize(
    "row", ["", "1", "1;", ";1", "1;2;3", "1;2.", "1;-", "1;2e", "1;2e23", "1;2e-23", "1;2 ", "1;nan"]
)
def test_one_row_that_is_not_plain_leaves_the_whole_text_to_another_reader(row):
    assert not len(read(f"1;2\n{row}\n", 2))


@pytest.mark.parametrize("digits", [2**53 + 1, 2**64 + 5, f"1e{2**64}"])
def test_more_digits_than_a_double_holds_are_not_rounded_by_the_kernel(digits):
    assert not len(read(f"{digits}\n", 1))
