import generate_coefficients
from _micropython import run_micropython
from cardiorec._spec import signals


def test_the_coefficients_are_not_stale():
    assert generate_coefficients.TARGET.read_text() == generate_coefficients.module_text(), (
        "run python tools/generate_coefficients.py"
    )


def test_the_designs_assume_the_firmwares_own_rates():
    script = "from firmware import sampling\nanswer(sampling.OVERSAMPLING)"
    assumed = [generate_coefficients.OVERSAMPLING, generate_coefficients.RESPIRATION_RATE_HZ]
    assert [run_micropython(script), signals.RESPIRATION_RATE_HZ] == assumed
