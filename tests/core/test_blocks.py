"""A gap that is not stored is not read, and changes no result."""

from dataclasses import replace

import numpy as np
import pytest

import cardiorec
from cardiorec.core import blocks
from cardiorec.device.subject import generate_subject
from cardiorec.formats.channels import spread_out
from cardiorec.recording import LazySamples

HALF_S, GAP_S = 60, 1200


def with_gap(channel, reads, *, is_told):
    half, gap = round(HALF_S * channel.rate_hz), round(GAP_S * channel.rate_hz)
    runs = np.array([[0, half], [0, half + gap], [half, half]])
    whole = spread_out(LazySamples(2 * half, channel.read), *runs)

    def read(start, stop):
        reads.append((stop - start) / whole.count)
        return whole.read(start, stop)

    samples = replace(whole, read=read, unstored=whole.unstored if is_told else ())
    return cardiorec.Channel(channel.name, samples, channel.rate_hz, kind=channel.kind, unit=channel.unit)


@pytest.mark.parametrize(
    ("kind", "table"), [("ecg", "ecg_beats"), ("pulse", "pulse_beats"), ("respiration", "breaths")]
)
def test_a_long_gap_is_unreadable_without_being_read(monkeypatch, kind, table):
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 50_000)
    [channel] = generate_subject(duration_s=2 * HALF_S, rate_hz=125).recording.channels_of(kind)
    shares_read = {True: [], False: []}
    skipped, searched = (
        cardiorec.analyze(cardiorec.Recording([with_gap(channel, reads, is_told=is_told)]))
        for is_told, reads in shares_read.items()
    )
    assert sum(shares_read[True]) < sum(shares_read[False]) - 0.5
    times_s, expected_s = (next(iter(one.tables[table].values())) for one in (skipped, searched))
    assert len(times_s) > 20
    np.testing.assert_allclose(times_s, expected_s, atol=0.05)
    assert skipped.summary[kind]["usable_pct"] == pytest.approx(
        searched.summary[kind]["usable_pct"], abs=0.05
    )


def test_blocks_cover_the_channel_once_even_where_a_gap_reaches_past_its_ends():
    plan = blocks.plan_blocks(9_000_000, [(-5, 2_000_000), (2_000_100, 2_000_200), (6_000_000, 10**9)], 1000)
    assert [start for start, _, _ in plan] + [9_000_000] == [0] + [stop for _, stop, _ in plan]
    assert sum(read_to - start for start, _, read_to in plan) == 4_000_000 + 6 * 1000
