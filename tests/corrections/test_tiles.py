"""A correction is judged near itself, and what the page shows never depends on the way that led to it."""

import base64
import contextlib
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cardiorec
from cardiorec.browser.review import ReviewSession
from cardiorec.core.errors import InputError
from cardiorec.core.findings import Earlier
from cardiorec.corrections import tiles
from cardiorec.corrections.apply import Corrected
from cardiorec.corrections.signals import with_measures
from cardiorec.report.parts import cell_text
from cardiorec.rhythm.source_findings import read_rhythm
from drawn_ecg import draw_ecg

DURATION_S = 900
VIEW = {"from": "0", "to": "10", "wide_from": "0", "wide_to": "900", "width": "100", "signal": "ecg"}


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    """A quarter of an hour then has several."""
    for name in ("_IRREGULAR", "_SCREENED"):
        monkeypatch.setattr(tiles, f"{name}_S", 180.0)
        monkeypatch.setattr(tiles, f"{name}_MARGIN_S", 60.0)


@pytest.fixture(scope="module")
def holter(tmp_path_factory):
    """Sinus rhythm with early beats, a bigeminy, a pause and an irregular spell."""
    random, number = np.random.default_rng(0), np.arange(1100)
    interval_s = 0.85 + 0.04 * np.sin(number * 1.3) + random.normal(0, 0.008, len(number))
    ventricular = np.isin(number, [50, 330, 900, *range(200, 216, 2)])
    interval_s[ventricular | np.isin(number, [120, 410, 800])] *= 0.65
    interval_s[np.roll(ventricular, 1)] *= 1.35
    interval_s[560:700], interval_s[850] = random.uniform(0.45, 1.1, 140), 3.4
    time_s = np.cumsum(interval_s)
    inside = time_s < DURATION_S - 1
    ecg = draw_ecg(time_s[inside], 250, DURATION_S, ventricular=ventricular[inside])
    path = tmp_path_factory.mktemp("holter") / "holter.edf"
    cardiorec.write(cardiorec.Recording([cardiorec.Channel("II", ecg, 250, kind="ecg", unit="mV")]), path)
    return path


def shown(session):
    return session.state({}), session.view(VIEW), session.figures({"signal": "ecg"})


def unpacked(array):
    return np.frombuffer(base64.b64decode(array["data"]), array["packed"])


def correct_at_random(one, random):
    state, view, _ = shown(one.session)
    time_s = unpacked(view["wide"]["timeS"])
    near_edge = np.searchsorted(time_s, 60 * random.integers(15)) + random.integers(-2, 2)
    at = near_edge if random.random() < 0.5 else random.integers(len(time_s))
    beat_s, label = float(time_s.take(at, mode="clip")), str(random.choice(list("NSVQ")))
    run_s = time_s[time_s >= beat_s][: random.choice([1, 4, 40])].tolist()
    episodes = [*state["episodes"], ("irregular", beat_s, beat_s + 100, False)]
    kind, start_s, stop_s, _ = episodes[random.integers(len(episodes))]
    verdict = str(random.choice(["confirm", "reject"]))
    choices = [
        {"action": "add", "signal": "ecg", "time_s": beat_s + 0.4, "label": label},
        {"action": "delete", "signal": "ecg", "time_s": beat_s},
        {"action": "move", "signal": "ecg", "time_s": beat_s, "to_s": beat_s + random.uniform(-0.25, 0.25)},
        {"action": "label", "signal": "ecg", "times_s": run_s, "label": label},
        {
            "action": "unreadable",
            "signal": "ecg",
            "start_s": beat_s,
            "stop_s": beat_s + random.exponential(20),
        },
        {"action": "episode", "kind": kind, "verdict": verdict, "start_s": start_s, "stop_s": stop_s},
    ]
    with contextlib.suppress(InputError):  # as when a beat is added where one is
        one.change(**choices[random.integers(len(choices))])


def assert_as_analysed(one):
    (state, view, figures), results = shown(one.session), one.analyze()
    beats, episodes = results.tables["ecg_beats"], results.tables["rhythm_episodes"]
    flags, rhythm = unpacked(view["wide"]["flags"]), results.summary["rhythm"]
    assert_array_equal(unpacked(view["wide"]["timeS"]), beats["time_s"])
    assert_array_equal(unpacked(view["wide"]["intervalS"]), beats["interval_s"].astype(np.float32))
    assert_array_equal(np.array(list("NSVQ"))[flags & 3], beats["label"])
    assert [row[0] for row in state["episodes"]] == episodes["kind"].tolist()
    assert_allclose([row[1] for row in state["episodes"]], episodes["start_s"], atol=1e-4)
    assert_allclose([row[2] for row in state["episodes"]], episodes["stop_s"], atol=1e-4)
    assert figures["now"]["Normal intervals"][0] == f"{rhythm['normal_count']:,}"
    titles = {"RMSSD (ms)": "rmssd_ms", "SDNN (ms)": "sdnn_ms", "LF (ms²)": "lf_ms2", "DFA α1": "dfa_alpha1"}
    for title, name in titles.items():
        assert figures["now"][title] == (cell_text(rhythm[name]), rhythm["absent"].get(name, ""))


@pytest.mark.parametrize("seed", range(3))
def test_after_any_corrections_undoing_and_redoing_the_page_shows_what_a_fresh_start_gives(
    review, holter, seed
):
    one, random, seen = review(holter), np.random.default_rng(seed), set()
    automatic = one.session._automatic
    for step in range(1, 41):
        state, draw = one.session.state({}), random.random()
        if draw < 0.2 and state["corrections"]:
            one.session.remove(random.choice(state["corrections"])["id"])
        elif draw < 0.35 and state["takenBack"]:
            one.session.restore(random.choice(state["takenBack"])["id"])
        else:
            correct_at_random(one, random)
        now = shown(one.session)
        assert now == shown(ReviewSession(Corrected(automatic, one.session.stored), one.folder))
        assert now[2]["revision"] == now[0]["revision"]
        seen.add(now[2]["now"]["Normal intervals"])
        if step % 20 == 0:
            assert_as_analysed(one)
    assert len(seen) > 10


def test_findings_on_disk_give_the_same_page_and_report(review, bench, beats_s, monkeypatch):
    """Corrections of the two signals take turns, so that each keeps what the other's have made."""
    monkeypatch.setattr("cardiorec.core.blocks.HELD_BYTES", 0)
    monkeypatch.setattr("cardiorec.browser.review_memory._LEAST_BYTES", 1)
    one = review(bench)
    for signal, at in [("ecg", 20), ("pulse", 30), ("ecg", 50), ("pulse", 70)]:
        time_s = unpacked(one.session.view({**VIEW, "to": "150"})["beats"][signal]["timeS"])[at]
        one.change("move", signal=signal, time_s=time_s, to_s=time_s + 0.1)
        one.change("delete", signal=signal, time_s=beats_s[at + 5] + (time_s - beats_s[at]))
    one.session.report("")
    assert not one.session._automatic.findings["ecg"].beats.time_s.flags.writeable
    written, page = json.loads((one.folder / "results.json").read_text()), shown(one.session)
    monkeypatch.undo()
    assert written["features"] == one.analyze().summary["features"]
    assert page == shown(review(bench).session)


def test_a_correction_screens_only_its_own_tile_and_that_as_the_whole_would(review, holter, monkeypatch):
    one, screened, screen = review(holter), [], tiles.ecg_intervals

    def noting(beats, *others):
        screened.append(beats.time_s[[0, -1]])
        return screen(beats, *others)

    monkeypatch.setattr(tiles, "ecg_intervals", noting)
    time_s = unpacked(one.session.view(VIEW)["wide"]["timeS"])
    for near_s in (90, 270):
        one.change("delete", signal="ecg", time_s=time_s[np.searchsorted(time_s, near_s)])
    assert_allclose(screened, [[0, 240], [120, 420]], atol=1.2)
    corrected = Corrected(one.session._automatic, one.session.stored)
    settings, rulings = corrected.settings["rhythm"], corrected._rulings
    whole = read_rhythm(
        one.recording,
        settings,
        Earlier(with_measures(corrected.ecg, corrected.automatic.findings["ecg"], corrected.edited["ecg"])),
        rulings,
    )[1]
    assert_array_equal(corrected.rhythm[1].normal, whole.normal)
    assert_array_equal(corrected.rhythm[1].ectopic, whole.ectopic)
