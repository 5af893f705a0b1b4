"""One signal's beats as the review page shows them: near by, in an overview, as pairs and in episodes."""

import base64
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cardiorec.core.arrays import Indexes, is_labelled, overlaps
from cardiorec.core.beat_curve import LONGEST_BEAT_S
from cardiorec.core.blocks import merge_spans
from cardiorec.core.irregular import beating
from cardiorec.corrections.apply import Corrected
from cardiorec.corrections.entries import EpisodeVerdict, Label
from cardiorec.corrections.steps import TIME_DECIMALS
from cardiorec.corrections.tracks import Track

# A beat's flags, as review_plots.js reads them. The two lowest bits number its label.
_DOUBTFUL, _BY_HAND, _NORMAL_INTERVAL = 4, 8, 16
_OVERVIEW_STEPS = 1200  # about one to a pixel
_SHORTEST_STEP_S = 5.0
_POINCARE_CELLS = 1500  # along each axis: 2 ms each, and one pair is drawn for a cell
_MOST_POINCARE_PAIRS = 12_000  # cells are made coarser until they are this few
_POINCARE_BATCH = 32_768  # pairs at once, which stay in the cache


def packed(values: ArrayLike, dtype: str = "<f4") -> dict[str, str]:
    """An array for the page. Unlike a list in JSON it is quick, and holds NaN."""
    return {"packed": dtype[1:], "data": base64.b64encode(np.asarray(values, dtype).tobytes()).decode()}


def beat_flags(track: Track, rows: slice | Indexes) -> NDArray[np.uint8]:
    """Return the label of each of these beats, and the verdicts on it, in one byte."""
    label = track.label[rows]
    marks = [(_DOUBTFUL, track.doubtful), (_BY_HAND, track.by_hand), (_NORMAL_INTERVAL, track.normal)]
    flags = np.zeros(len(label), np.uint8)
    for flag, marked in marks:
        flags[marked[rows]] += flag
    for number, letter in enumerate(get_args(Label)):
        flags[is_labelled(label, letter)] += number
    return flags


def beats_between(track: Track, start_s: float, stop_s: float) -> dict[str, Any]:
    """With one beat more at each end, so that lines run to the edge."""
    first, stop = np.searchsorted(track.cycles.time_s, [start_s, stop_s]).tolist()
    rows = slice(max(first - 1, 0), stop + 1)
    return {
        "timeS": packed(track.cycles.time_s[rows], "<f8"),
        "intervalS": packed(track.cycles.interval_s[rows]),
        "flags": packed(beat_flags(track, rows), "|u1"),
    }


def overview(track: Track, duration_s: float) -> dict[str, Any]:
    """Return the rate, the marks and the unreadable spans of the whole track, packed for the page."""
    step_s = max(duration_s / _OVERVIEW_STEPS, _SHORTEST_STEP_S)
    time_s, rate = track.cycles.trend(duration_s, step_s)
    marks = {
        name: packed(step_s * (np.flatnonzero(np.bincount((np.maximum(one, 0) / step_s).astype(int))) + 0.5))
        if step_s > _SHORTEST_STEP_S
        else packed(one)
        for name, one in track.stops_s.items()
        if name != "beat"
    }
    counts = {name: len(one) for name, one in track.stops_s.items()}
    unreadable_s = packed(track.unreadable_s, "<f8")
    return {
        "timeS": packed(time_s),
        "rate": packed(rate),
        "marks": marks,
        "counts": counts,
        "unreadableS": unreadable_s,
    }


def episode_list(corrected: Corrected) -> dict[str, Any]:
    """The kind, start and stop of each, and whether it was confirmed; and beside that its beats and rate."""
    if not corrected.rhythm:
        return {"episodes": [], "episodeBeats": [], "episodeRates": []}
    episodes = corrected.rhythm[2]
    is_confirmed, middle_s = np.zeros(len(episodes.kind), bool), (episodes.start_s + episodes.stop_s) / 2
    verdicts = [one for one in corrected.stored.entries if isinstance(one, EpisodeVerdict)]
    for kind in {one.kind for one in verdicts}:
        spans_s = [
            (one.start_s, one.stop_s) for one in verdicts if (one.kind, one.verdict) == (kind, "confirm")
        ]
        confirmed_s = merge_spans(np.array(spans_s, np.float64).reshape(-1, 2))
        is_confirmed |= (episodes.kind == kind) & overlaps(confirmed_s, middle_s, middle_s)
    start_s, stop_s = (one.round(TIME_DECIMALS).tolist() for one in (episodes.start_s, episodes.stop_s))
    return {
        "episodes": list(zip(episodes.kind.tolist(), start_s, stop_s, is_confirmed.tolist(), strict=True)),
        "episodeBeats": packed(episodes.beat_count),
        "episodeRates": packed(episodes.rate_per_min),
    }


def poincare(track: Track) -> dict[str, Any]:
    """Each pair is timed by the beat between its two intervals."""
    interval_s = track.cycles.interval_s
    is_beat = beating(interval_s)
    rows = np.flatnonzero(is_beat[:-1] & is_beat[1:])
    cells = _POINCARE_CELLS
    while len(rows) > _MOST_POINCARE_PAIRS:
        held = np.full((cells + 1) ** 2, -1, np.int32)
        for part in np.array_split(rows, len(rows) // _POINCARE_BATCH + 1):
            x, y = ((interval_s[step:][part] * (cells / LONGEST_BEAT_S)).astype(np.int32) for step in (0, 1))
            held[x * (cells + 1) + y] = part
        rows, cells = held[held >= 0].astype(np.int64), cells * 2 // 3
    return {
        "timeS": packed(track.cycles.time_s[rows], "<f8"),
        "intervalS": packed(interval_s[rows]),
        "nextS": packed(interval_s[rows + 1]),
        "flags": packed(
            beat_flags(track, rows) & ~np.where(track.normal[rows + 1], 0, _NORMAL_INTERVAL), "|u1"
        ),
    }
