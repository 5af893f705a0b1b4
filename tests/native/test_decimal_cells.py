"""The kernel that writes a table's floats, against Python's own formatting."""

import numpy as np
import pytest

from cardiorec.report.csv_tables import _float_cells

RANDOM = np.random.default_rng(0)
POWERS = 10.0 ** np.arange(-12, 18)
VALUES = {
    "none": np.empty(0),
    "any size": RANDOM.standard_normal(20_000) * RANDOM.choice(POWERS, 20_000),
    "any bits": np.frombuffer(RANDOM.bytes(8000)),
    "near halfway": np.concatenate([np.arange(5000) / 20_000, 100 + np.arange(5000) / 256]),
    "near a power of ten": np.outer(POWERS, [1, 1 - 1e-16, 1 - 4e-8, 1 - 5e-8, 1 - 6e-8, -1]).ravel(),
    "special": np.array([0, -0.0, np.nan, np.inf, -np.inf, 5e-324, -1.7e308]),
}


@pytest.mark.parametrize("float_format", ["%.4f", "%.7g"])
@pytest.mark.parametrize("kind", VALUES)
def test_cells_are_those_that_python_writes(kind, float_format):
    expected = [float_format % value if np.isfinite(value) else "" for value in VALUES[kind].tolist()]
    assert _float_cells(VALUES[kind], float_format).astype(str).tolist() == expected
