"""Choosing among a recording's channels of one kind, from a few excerpts of each.

Of several pulse or breathing channels the first is taken, unless another is readable for a tenth more of the
time. A pause in breathing counts as readable, so that a channel is not passed over for showing apnoeas. If
there is an ECG, the pulse that keeps time with it is taken.

Two ECG leads that show the same heart over 0.1 s apart come from different devices, and only the clearer is
used. Different standard leads, such as II and V1, always count as one person's.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import cast

import numpy as np

from cardiorec.core.arrays import Floats, bridge_gaps
from cardiorec.core.errors import InputError, spell
from cardiorec.ecg.detection.beats import find_beats
from cardiorec.ecg.options import LOWEST_RATE_HZ as LOWEST_ECG_HZ
from cardiorec.ecg.options import EcgOptions
from cardiorec.formats.reading import list_names
from cardiorec.outcome import Settings
from cardiorec.pulse.beats import LOWEST_RATE_HZ as LOWEST_PULSE_HZ
from cardiorec.pulse.beats import read_pulse
from cardiorec.pulse.options import PulseOptions
from cardiorec.recording import Channel, LazySamples, Recording, with_leads_off
from cardiorec.respiration.breaths import LOWEST_RATE_HZ as LOWEST_BREATHING_HZ
from cardiorec.respiration.breaths import find_breaths
from cardiorec.selection.pace import fast_rate_per_min, likeness

# Limits with no source named were chosen on the recordings of docs/accuracy.md that have several channels,
# and on pairs of them from different people.

_LOWEST_RATES_HZ = {"ecg": LOWEST_ECG_HZ, "pulse": LOWEST_PULSE_HZ, "respiration": LOWEST_BREATHING_HZ}
_EXCERPTS = 12  # at most, spread over the recording
_PACE_S, _BEATS_S, _BREATHS_S = 5.0, 20.0, 120.0  # the length of each
_TOO_FAST_SHARES = {"ecg": 0.25, "pulse": 0.5}  # of the excerpts; a shaking hand can pass for a fast pulse
_FOLLOWED_SHARE = 0.9  # of the beats: a detector that finds fewer does not keep up
_SURELY_HUMAN_PER_MIN = 130  # a detector that skips a rodent's beats still finds more
_CLEARLY_BETTER = 0.1  # in quality, from 0 to 1; otherwise the file's order decides
_CLEAR = 0.8  # the quality of an excerpt whose beats are surely a heart's
_FEWEST_BEATS = 6
_SAME_BEAT_S = 0.04  # how far the delay between two sensors wavers
_LONGEST_DELAY_S = 1.5  # between two sensors, as over Bluetooth
_TOGETHER_SHARE = 0.8  # of the beats; two hearts at nearly one rate reach this now and then
_APART_SHARE = 0.6  # of the clear excerpts
_ACTIVITY_STEP_S = 0.04  # two periods of 50 Hz, whose hum then averages out
_SHARED_ACTIVITY = 0.45  # the correlation above which two ECGs are leads of one heart
_STANDARD_LEAD = re.compile(
    r"(?i)(?:(?:ecg|ekg|lead)[ _-]*)*((?:ML)?I{1,3}|aV[RLF]|V\d?|MCL\d?|C[MC]5|[XYZ])"
)
_IN_STEP_S = 0.1  # the R peaks of one amplifier's leads lie within a QRS complex


@dataclass(frozen=True, eq=False)
class _Sampled:
    """A channel, and what each excerpt of it shows."""

    channel: Channel
    beats_s: Sequence[Floats]
    qualities: Floats
    activities: Sequence[Floats]  # an ECG's; empty for other kinds

    @property
    def quality(self) -> float:
        return float(self.qualities.mean())


def select_channels(recording: Recording, settings: Settings) -> Recording:
    """Return the recording with the channels that are passed over as "other", and a warning that says why.

    Hearts that do not beat together, and one that is too fast, are refused.
    """
    ecg_lead, pulse_options = cast(EcgOptions, settings["ecg"]).lead, cast(PulseOptions, settings["pulse"])
    left_out: list[Channel] = []
    warnings = []

    def usable(kind: str) -> list[Channel]:
        found = (one for one in recording.channels if one.kind == kind and one not in left_out)
        return [one for one in found if one.rate_hz >= _LOWEST_RATES_HZ[kind] and one.duration_s >= 1]

    def sampled(channels: list[Channel]) -> list[_Sampled]:
        duration_s = max(one.duration_s for one in channels)
        return [_sample(recording, one, duration_s, pulse_options) for one in channels]

    leads = [one for one in usable("ecg") if not ecg_lead or one.name.casefold() == ecg_lead.casefold()]
    for channels in (leads, usable("pulse")):
        fast = {one: rate for one in channels if (rate := _missed_rate(recording, one, pulse_options))}
        if not fast or (channels is leads and 2 * len(fast) < len(leads)):
            continue
        # A pulse cannot vouch for a fast ECG: in a tachycardia, many beats give none.
        rest, has_ecg = [one for one in channels if one not in fast], channels is not leads and leads
        if not has_ecg and not (rest and any(map(_is_a_persons, sampled(rest)))):
            raise _too_fast(*next(iter(fast.items())))
        left_out += fast
        warnings += [
            f"{one.name!r} was left out: it swings about {rate:.0f} times a minute, too fast to measure."
            for one, rate in fast.items()
        ]
    leads = [one for one in leads if one not in left_out]
    if len(leads) > 1:
        best, *others = sorted(_of_one_heart(sampled(leads)), key=lambda one: -round(one.quality, 2))
        if late := [one.channel for one in others if _is_out_of_step(best, one)]:
            left_out += late
            warnings.append(
                f"{list_names([one.name for one in late])} showed the same heart out of step, as another "
                f"device does, so the clearest ECG, {best.channel.name!r}, was analysed instead. "
                f"{spell('ecg')} takes another."
            )
    for kind in ("pulse", "respiration"):
        if len(channels := usable(kind)) > 1:
            found = sampled(channels)
            if kind == "pulse" and leads:  # the ECG says whose heart it is about
                duration_s = max(one.duration_s for one in channels)
                ecg = _sample(recording, leads[0], duration_s, pulse_options)
                found = [one for one in found if not _are_apart(ecg, one)] or found
            found = _of_one_heart(found)
            least = max(one.quality for one in found) - _CLEARLY_BETTER
            chosen = next(one.channel for one in found if one.quality >= least)
            listed = [one for one in recording.channels if one.kind == kind]
            left_out += (worse := listed[: listed.index(chosen)])
            why = f"it reads better than {list_names([one.name for one in worse])}"
            why = "not all beat with the ECG" if len(found) < len(channels) else why if worse else ""
            warnings.append(
                f"Of {len(listed)} {kind} channels, {chosen.name!r} was analysed: "
                f"{why or 'no other reads clearly better'}. {spell(kind)} takes another."
            )
    if not warnings:
        return recording
    channels = [_unanalysed(one) if one in left_out else one for one in recording.channels]
    return replace(recording, channels=channels, warnings=[*recording.warnings, *warnings])


def _unanalysed(channel: Channel) -> Channel:
    samples = LazySamples(channel.sample_count, channel.read, channel._unstored)
    return Channel(channel.name, samples, channel.rate_hz, unit=channel.unit, front_end=channel.front_end)


def _excerpts(recording: Recording, channel: Channel, length_s: float, duration_s: float) -> list[Floats]:
    count = int(np.clip(duration_s // length_s, 1, _EXCERPTS))
    starts = np.rint(np.linspace(0, max(duration_s - length_s, 0), count) * channel.rate_hz).astype(int)
    masked, length = with_leads_off(recording, channel), round(length_s * channel.rate_hz)
    return [masked.read(start, start + length) for start in starts.tolist()]


def _beats(samples: Floats, channel: Channel, options: PulseOptions) -> tuple[Floats, float]:
    """Return the times of the beats, and for how many seconds they are sound."""
    if channel.kind == "ecg":
        found = find_beats(samples, channel.rate_hz)
        read_s = (len(samples) - np.diff(found.unreadable).sum()) / channel.rate_hz
        return found.peaks / channel.rate_hz, read_s * (1 - found.noisy.sum() / max(len(found.peaks), 1))
    waves = read_pulse(samples, channel.rate_hz, options).waves
    sound_s = float(np.nansum(waves.period_s[waves.ordinary | waves.clipped]))
    return np.fmin(waves.steepest_rise, waves.systolic_peak), sound_s


def _missed_rate(recording: Recording, channel: Channel, options: PulseOptions) -> float | None:
    """Return the channel's rough rate, if its beats are plain and its detector misses them."""
    excerpts = _excerpts(recording, channel, _PACE_S, channel.duration_s)
    excerpts = [one for one in excerpts if np.isfinite(one).any() and np.nanmax(one) > np.nanmin(one)]
    rates = []
    for samples in excerpts:
        if rate := fast_rate_per_min(samples, channel.rate_hz, is_ecg=channel.kind == "ecg"):
            steps_s = np.diff(_beats(samples, channel, options)[0])
            if not len(steps_s) or 60 / steps_s.mean() < _FOLLOWED_SHARE * rate:
                rates.append(rate)
    if not rates or len(rates) < max(_TOO_FAST_SHARES[channel.kind] * len(excerpts), min(len(excerpts), 2)):
        return None
    return float(round(np.median(rates), -1))


def _too_fast(channel: Channel, rate_per_min: float) -> InputError:
    return InputError(
        f"{channel.name!r} beats about {rate_per_min:.0f} times a minute, which is too fast to measure. In a "
        "person, even an infant, that is an emergency: have a doctor see the trace at once, unless it was "
        f"not sampled at {channel.rate_hz:g} Hz. cardiorec is not made for small animals"
    )


def _is_a_persons(one: _Sampled) -> bool:
    steps_s = np.concatenate([np.diff(time_s) for time_s in one.beats_s])
    return one.quality >= _CLEAR and bool(np.median(steps_s) > 60 / _SURELY_HUMAN_PER_MIN)


def _sample(recording: Recording, channel: Channel, duration_s: float, options: PulseOptions) -> _Sampled:
    """Quality is the share of the time that can be read, less where the beats differ in shape."""
    length_s = min(_BREATHS_S if channel.kind == "respiration" else _BEATS_S, duration_s)
    beats_s, qualities, activities = [], [], []
    for samples in _excerpts(recording, channel, length_s, duration_s):
        time_s, sound_s = np.empty(0), 0.0
        if channel.kind == "respiration":  # a pause counts as read, so that apnoea is not chosen away
            unreadable_s = find_breaths(samples, channel.rate_hz).unreadable_s
            sound_s = len(samples) / channel.rate_hz - float(np.diff(unreadable_s).sum())
        elif len(samples):
            time_s, sound_s = _beats(samples, channel, options)
            places = np.rint(time_s * channel.rate_hz).astype(np.int64)
            sound_s *= likeness(bridge_gaps(samples), places) if len(places) >= _FEWEST_BEATS else 0
        beats_s.append(time_s)
        qualities.append(sound_s / length_s)
        if channel.kind == "ecg":
            activities.append(_activity(samples, channel.rate_hz, length_s))
    return _Sampled(channel, beats_s, np.array(qualities), activities)


def _activity(samples: Floats, rate_hz: float, length_s: float) -> Floats:
    """Return how steep the ECG is from moment to moment, scaled so that a dot product is a correlation."""
    if len(samples) < 2:
        return np.zeros(int(length_s / _ACTIVITY_STEP_S))
    smoothed = np.cumsum(bridge_gaps(samples) / max(np.abs(np.nan_to_num(samples)).max(), 1e-300))
    edges = np.arange(2 * int(length_s / _ACTIVITY_STEP_S) + 2) * _ACTIVITY_STEP_S / 2 * rate_hz
    steep = np.abs(np.diff(np.interp(edges, np.arange(len(samples)), smoothed), 2)).reshape(-1, 2).sum(axis=1)
    steep -= steep.mean()
    return np.asarray(steep / max(np.linalg.norm(steep), 1e-300))


def _delays_s(one: _Sampled, other: _Sampled, qualities: Floats) -> Floats:
    """Return the delay that the beats keep in each excerpt of a clear quality, or NaN if there is none."""
    delays_s = []
    for index in np.flatnonzero(qualities >= _CLEAR).tolist():
        first_s, second_s = one.beats_s[index], other.beats_s[index]
        if (fewest := min(len(first_s), len(second_s))) < _FEWEST_BEATS:
            continue
        # Two leads can mark an odd beat at different waves, but are still steep at the same moments.
        if other.activities and one.activities[index] @ other.activities[index] > _SHARED_ACTIVITY:
            delays_s.append(0.0)
            continue
        lags_s = np.subtract.outer(first_s, second_s).ravel()
        lags_s = lags_s[np.abs(lags_s) < _LONGEST_DELAY_S]
        counts = (np.abs(np.subtract.outer(lags_s, lags_s)) <= _SAME_BEAT_S).sum(axis=1)
        kept_s = lags_s[counts >= _TOGETHER_SHARE * fewest]
        delays_s.append(np.abs(kept_s).min() if len(kept_s) else np.nan)
    return np.array(delays_s)


def _is_out_of_step(one: _Sampled, other: _Sampled) -> bool:
    delays_s = _delays_s(one, other, one.qualities)
    shared = np.mean(np.sum(np.multiply(one.activities, other.activities), axis=1))
    return bool(np.sum(delays_s > _IN_STEP_S) > len(delays_s) / 2 and shared < _SHARED_ACTIVITY / 3)


def _are_apart(one: _Sampled, other: _Sampled) -> bool:
    delays_s = _delays_s(one, other, np.minimum(one.qualities, other.qualities))
    return bool(len(delays_s) and np.isnan(delays_s).mean() >= _APART_SHARE)


def _of_one_heart(found: list[_Sampled]) -> list[_Sampled]:
    """Standard leads are one person's, though one may show only P waves, a pacemaker's spikes or motion."""
    for one, other in combinations(found, 2):
        leads = [_STANDARD_LEAD.fullmatch(each.channel.name) for each in (one, other)]
        if len({lead[1].casefold() for lead in leads if lead}) < 2 and _are_apart(one, other):
            kind, names = one.channel.kind, list_names([each.channel.name for each in found])
            raise InputError(
                f"{one.channel.name!r} and {other.channel.name!r} do not beat together, so they seem to be "
                "two people's. If they are one person's, that may be motion or a serious fault of rhythm, so "
                f"look at both. Choose among {names} with {spell(kind)}"
            )
    return found
