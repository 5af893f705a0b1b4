"""What a change on the review page does and leaves alone, and that taking it back loses nothing."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import cardiorec
from cardiorec.browser.review_families import DRAWN_FAMILIES, families
from cardiorec.core.errors import InputError
from cardiorec.rhythm.rulings import usual_near_s
from drawn_ecg import draw_ecg, steady_times

BEATS_S = steady_times(70, 200) - steady_times(70, 200)[0]


def ecg_file(beats_s):
    samples = draw_ecg(beats_s + 0.5, 250, beats_s[-1] + 1)
    cardiorec.write(
        cardiorec.Recording([cardiorec.Channel("II", samples, 250, kind="ecg", unit="mV")]), "a.edf"
    )
    return "a.edf"


@pytest.mark.parametrize("signal", ["intervals", "ecg"])
def test_moving_an_early_beat_does_not_make_it_normal(review, strap, signal):
    beats_s = BEATS_S.copy()
    beats_s[100] -= 0.25
    one = review(strap(beats_s) if signal == "intervals" else ecg_file(beats_s))
    time_s = beats_s[100] + 0.5 * (signal == "ecg")
    one.change("move", signal=signal, time_s=time_s, to_s=time_s + 0.004)
    rhythm = one.analyze().summary["rhythm"]
    assert rhythm["ectopic_count"] == one.automatic["rhythm"]["ectopic_count"] == 1
    assert rhythm["rmssd_ms"] == pytest.approx(one.automatic["rhythm"]["rmssd_ms"])
    assert one.analyze().features.get("ecg_s_count") == one.automatic["features"].get("ecg_s_count")


def test_the_pages_report_names_the_corrections_as_they_were_last_saved(review, strap):
    one = review(strap(BEATS_S))
    for beat in (9, 50):
        one.change("delete", signal="intervals", time_s=BEATS_S[beat])
        one.session.report("")
        written = json.loads((one.folder / "results.json").read_text())
        assert written["corrections"] == one.analyze().summary["corrections"]


def test_a_long_interval_is_split_evenly_in_one_step(review, strap):
    one = review(strap(np.delete(BEATS_S, [100, 101, *range(150, 158)])))
    made = one.change("add", signal="intervals", time_s=BEATS_S[99] + 0.2, snaps=True)
    added_s = [entry.time_s for entry in one.session.stored.entries]
    assert added_s == pytest.approx(np.linspace(BEATS_S[99], BEATS_S[102], 4)[1:3], abs=0.002)
    assert one.analyze().summary["rhythm"]["normal_count"] == one.automatic["rhythm"]["normal_count"] + 3
    with pytest.raises(InputError, match="8 beats are missing"):
        one.change("add", signal="intervals", time_s=BEATS_S[153], snaps=True)
    one.session.remove(made["id"])
    assert not one.session.stored.entries


def test_what_was_taken_back_can_be_restored_in_its_place_after_a_restart(review, strap):
    one = review(strap(BEATS_S))
    many = {"signal": "intervals", "deletes": True, "start_s": 50, "stop_s": 55}
    made = one.session.change(json.dumps({"many": many}))
    one.change("delete", signal="intervals", time_s=BEATS_S[9])
    before = one.session.stored.entries
    one.session.remove(made["id"])
    again = review("strap.csv").session
    [step] = again.state({})["takenBack"]
    assert (step["correction"], again.state({})["count"]) == (
        f"Deleted beat, and {made['count'] - 1} more",
        1,
    )
    again.restore(step["id"])
    assert (again.stored.entries, again.stored.taken_back) == (before, [])


@pytest.mark.parametrize("start", [None, 20])
def test_the_report_keeps_the_studys_segments_and_only_those(review, strap, start):
    one = review(strap(BEATS_S))
    made = one.change("segment", name="drawn", start_s=30, stop_s=90)
    segments = {"rest": (20, 100), "task": (100, "end")}
    one.analyze(start=start, segments=segments, settings={"rhythm.detrend": True}).write(one.folder)
    again = review("strap.csv").session
    with again.server(0):
        assert [one["name"] for one in again.state({})["segments"]] == ["rest", "task", "drawn"]
    again.remove(made["id"])
    again.change(json.dumps({"entry": {"action": "delete", "signal": "intervals", "time_s": BEATS_S[50]}}))
    assert "other settings: rhythm.detrend" in " ".join(again.report("")["notes"])
    written = json.loads((one.folder / "results.json").read_text())
    expected = one.analyze(start=start, segments=segments).summary
    assert (written["segments"], written["stretch"]) == (expected["segments"], expected["stretch"])


def test_a_rejected_pause_loses_its_note_and_the_next_longest_keeps_one(review):
    one = review(ecg_file(np.delete(BEATS_S, [*range(50, 55), *range(120, 123)])))
    longer, shorter = (episode[1:3] for episode in one.session.state({})["episodes"])

    def told(verdict, span_s):
        one.change("episode", kind="pause", verdict=verdict, start_s=span_s[0], stop_s=span_s[1])
        return " ".join(text for text in one.analyze().summary["warnings"] if "pause" in text)

    assert f"{shorter[1] - shorter[0]:.1f} s" in told("reject", longer)
    assert told("reject", shorter) == ""
    assert one.analyze().summary["ecg"]["longest_interval_s"] < 1
    assert f"{longer[1] - longer[0]:.1f} s" in told("confirm", longer)


def test_every_family_is_listed_and_can_be_drawn(review, bench):
    found = review(bench).session._shown.corrected.ecg
    family = np.arange(len(found.family)) % 40
    ecg = SimpleNamespace(family=family, label=found.label, beats=found.beats, beat_lead=found.beat_lead)
    pages = [families(ecg, first) for first in (0, DRAWN_FAMILIES)]
    assert sum(sum(one["labels"].values()) for one in pages[0]) == len(family)
    assert sorted(one["number"] for page in pages for one in page if one["beats"]) == list(range(40))


def test_a_folder_that_cannot_be_written_to_is_known_before_any_change(review, strap):
    one = review(strap(BEATS_S))
    assert one.session.about({})["whyUnwritable"] is None
    Path("results").write_text("a file is in the way, which stops even an administrator")
    assert "no correction can be saved" in one.session.about({})["whyUnwritable"]


def test_an_interval_at_either_end_is_measured_by_its_neighbours():
    interval_s = np.array([np.nan, 1.6, *[0.8] * 20, 0.5])
    assert usual_near_s(interval_s, np.array([1, 22])).tolist() == [0.8, 0.8]
