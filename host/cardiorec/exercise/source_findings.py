"""A test's heart rate, breathing rate and load, from whatever the recording holds of them."""

import numpy as np

from cardiorec.core.errors import InputError, NotMeasurableError
from cardiorec.core.findings import Cycles
from cardiorec.exercise.load import load_in_marker, loaded_by_load
from cardiorec.exercise.rates import BREATHING_RATE_RANGE, HEART_RATE_RANGE, Rates, to_steps
from cardiorec.recording import Channel, Recording, Series, with_leads_off
from cardiorec.rhythm.intervals import Intervals

_LEAD_IN_S = 600.0  # before a stretch: enough to tell rest or a warm-up from a ramp
_NO_RATES = Rates(np.empty(0), np.empty(0))


def measured_load(recording: Recording) -> Series | None:
    """The load from a column, or else from markers. Each holds until the next."""
    column = recording.series.get("load_w")
    if column is not None and (column.values > 0).any():
        return column
    marked = sorted(
        (marker.time_s, load_w)
        for marker in recording.markers
        if (load_w := load_in_marker(marker.text)) is not None
    )
    return Series(*np.array(marked).T) if any(load_w for _, load_w in marked) else None


def heart_rates(recording: Recording, beats: Cycles | None, intervals: Intervals | None) -> Rates:
    if beats:
        return _from_intervals(Series(beats.time_s, beats.interval_s), HEART_RATE_RANGE)
    if "heart_rate" not in recording.series and intervals:
        single = intervals.single
        return _from_intervals(
            Series(intervals.time_s[single], intervals.interval_s[single]), HEART_RATE_RANGE
        )
    return _from_rates(recording.series.get("heart_rate"), HEART_RATE_RANGE)


def breathing_rates(recording: Recording, breaths: Cycles | None) -> Rates:
    if breaths:
        return _from_intervals(Series(breaths.time_s, breaths.interval_s), BREATHING_RATE_RANGE)
    return _from_rates(recording.series.get("breathing_rate"), BREATHING_RATE_RANGE)


def lead_in(recording: Recording, beat_channel: Channel | None) -> tuple[Rates, float | None]:
    """For a stretch: the heart rate before it, and the ramp's start by the load. Earlier is negative."""
    whole, cut_s = recording._cut_from or (recording, 0)
    if not cut_s:
        return _NO_RATES, None
    first_s = max(cut_s - _LEAD_IN_S, 0)
    before = whole.between(first_s, cut_s)
    if beat_channel:
        heart = _detected_rates(before, beat_channel)
    elif "heart_rate" not in before.series and "interval_s" in before.series:
        heart = _from_intervals(before.series["interval_s"], HEART_RATE_RANGE)
    else:
        heart = heart_rates(before, None, None)
    load = measured_load(whole.between(first_s, cut_s + recording.duration_s))
    shift_s, loaded_s = first_s - cut_s, loaded_by_load(load.time_s, load.values) if load else None
    return Rates(heart.time_s + shift_s, heart.values), loaded_s[0] + shift_s if loaded_s else None


def _detected_rates(recording: Recording, like: Channel) -> Rates:
    """The detector alone is enough here, since the medians of each step pass over its slips."""
    from cardiorec import ecg, pulse

    channel = next((one for one in recording.channels_of(like.kind) if one.name == like.name), None)
    if channel is None:
        return _NO_RATES
    detect = ecg.detect_beats if channel.kind == "ecg" else pulse.detect_beats
    try:
        time_s = detect(with_leads_off(recording, channel).samples, channel.rate_hz) / channel.rate_hz
    except (InputError, NotMeasurableError):  # too short to hold a beat
        return _NO_RATES
    return _from_intervals(Series(time_s[1:], np.diff(time_s)), HEART_RATE_RANGE)


def _from_intervals(intervals: Series, possible: tuple[float, float]) -> Rates:
    whole = intervals.values > 0
    interval_s = intervals.values[whole]
    return to_steps(intervals.time_s[whole] - interval_s / 2, 60 / interval_s, possible)


def _from_rates(rates: Series | None, possible: tuple[float, float]) -> Rates:
    return to_steps(rates.time_s, rates.values, possible) if rates else _NO_RATES
