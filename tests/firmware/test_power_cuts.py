import numpy as np
import pytest

from _micropython import run_micropython
from cardiorec.core.errors import InputError
from cardiorec.formats.crec.index import index_log
from cardiorec.formats.crec.read import read_log

CUT_COUNT = 1000
LONGEST_S = 26
MOST_LOST_S = 10

CUT_AGAIN_AND_AGAIN = """
import random
from firmware.sampling import raw_block
from power_cuts import Bench

random.seed(1)
bench, cuts = Bench(given["file_system"], len(raw_block(250))), []

def live(name, mode, writes_before_cut):
    was_cut, blocks, log, changed = bench.live(mode, 10 * given["longest_s"], writes_before_cut)
    with open(given["folder"] + "/" + name, "wb") as file:
        file.write(log)
    return was_cut, blocks / 10, changed

write_counts = {}
for mode in ("waveforms", "trend") * 3:
    live(mode, mode, -1)
    write_counts[mode] = bench.write_count
while len(cuts) < given["cut_count"]:
    mode = random.choice(("waveforms", "waveforms", "trend"))
    was_cut, sampled_s, changed = live(str(len(cuts)), mode, random.randrange(write_counts[mode]))
    if was_cut or changed:
        cuts.append((sampled_s, changed))
answer(cuts)
"""


def kept_s(path, whole):
    """Return how much of a log can be read, having checked that all of that is right."""
    try:
        recording = read_log(path)
    except InputError:
        return 0
    assert not recording.gaps
    for channel, expected in zip(recording.channels, whole, strict=False):
        assert np.array_equal(channel.samples[:], expected[: len(channel.samples)])
    with path.open("rb") as file:
        survey = index_log(file)
    assert survey.end_reason or "not closed" in recording.warnings[0]
    return survey.length / survey.header.rate_hz


@pytest.mark.parametrize("file_system", ["littlefs", "FAT"])
def test_a_power_cut_spares_earlier_recordings_and_costs_at_most_ten_seconds(file_system, tmp_path):
    cuts = run_micropython(
        CUT_AGAIN_AND_AGAIN,
        file_system=file_system,
        folder=str(tmp_path),
        cut_count=CUT_COUNT,
        longest_s=LONGEST_S,
    )
    assert [changed for _, changed in cuts if changed] == []
    whole = [channel.samples[:] for channel in read_log(tmp_path / "waveforms").channels]
    assert len(whole[0]) == 250 * LONGEST_S
    sampled_s = np.array([sampled_s for sampled_s, _ in cuts])
    lost_s = sampled_s - [kept_s(tmp_path / str(number), whole) for number in range(CUT_COUNT)]
    print(f"{file_system}: at most {lost_s.max():.1f} s lost")
    assert 0 <= lost_s.min() <= lost_s.max() <= MOST_LOST_S
    # The cuts must have struck the start, the middle and the end.
    assert (sampled_s.min(), sampled_s.max()) == (0, LONGEST_S)
    assert np.mean(sampled_s > MOST_LOST_S) > 0.25
