from functools import cache

from manual.write_reference import PAGE, UNEXPLAINED, reference

written = cache(reference)


def test_the_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == written(), "run python tools/manual/write_reference.py"


def test_every_key_and_column_has_a_meaning():
    unexplained = [line for line in written().splitlines() if line.endswith(f"| {UNEXPLAINED} |")]
    assert not unexplained, "add these to tools/manual/meanings.toml"
