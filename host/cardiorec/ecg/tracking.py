"""Choosing the chain of candidates that makes the likeliest run of heartbeats."""

import numpy as np

from cardiorec.core.arrays import Floats, Indexes
from cardiorec.ecg.beat_kernels import running_quantile, track_beats
from cardiorec.ecg.candidates import CELL, Candidates, to_cells
from cardiorec.ecg.envelope import Envelope
from cardiorec.ecg.slope import RATE_HZ, ROUNDING_LEVEL

# Tracking: choosing the likeliest chain of candidates. Costs and rewards are log odds, tuned on MIT-BIH.
REFRACTORY_S = 0.2  # physiology: the ventricles cannot beat again sooner
# native/track_beats.h explains each rule.
_CROWDING = {"refractory_s": REFRACTORY_S, "crowded_s": 0.42, "crowded_cost": 2.0}
_FIRST_RULES = _CROWDING | {"unequal_cost": 6.0, "early_cost": 0.0, "memory_s": 0.42}
_RULES = _CROWDING | {"unequal_cost": 2.0, "early_cost": 2.0, "memory_s": 2.5}
_RHYTHM_REACH = 30  # intervals on either side that give the usual one
_LEAST_SPREAD = 0.05  # of the interval: even a steady heart varies this much
_SPREAD_SHARE = 0.6  # the quantile of the intervals' deviations that is their spread
_WIDE_SPREAD = 0.3  # at which the rhythm says little about where the next beat is
_RHYTHM_WEIGHT = 1.5  # scales the reward for a beat that is on time
_REWARD_PAID_BACK = 0.3  # of the reward, charged to every beat so that rhythm alone cannot make one
_HOPELESS_EVIDENCE = -4.0  # no rhythm can rescue a candidate below this


def first_beats(envelope: Envelope) -> Candidates:
    """Choose by height alone, knowing only that beats are not crowded."""
    candidates = envelope.first_candidates()
    return _choose(
        envelope, candidates.take(np.flatnonzero(candidates.evidence > 0)), 1.0, 1.0, 0.0, _FIRST_RULES
    )


def next_beats(envelope: Envelope, detectors: list[Candidates], beats: Indexes) -> Candidates:
    """Choose again, expecting the rhythm of the beats so far as strongly as that rhythm is steady."""
    places = np.concatenate([detector.places for detector in detectors])
    evidence = np.concatenate([detector.evidence for detector in detectors])
    shapes = np.concatenate([detector.shapes for detector in detectors])
    hopeful = np.flatnonzero(evidence > _HOPELESS_EVIDENCE)
    order = hopeful[np.argsort(places[hopeful], kind="stable")]
    candidates = Candidates(places, evidence, shapes).take(order)

    intervals_s, middles = np.diff(beats) / RATE_HZ, (beats[1:] + beats[:-1]) / 2
    usual_s = running_quantile(intervals_s, _RHYTHM_REACH)
    spread = _LEAST_SPREAD + running_quantile(np.abs(intervals_s / usual_s - 1), _RHYTHM_REACH, _SPREAD_SHARE)
    cells, cell_count = candidates.places // CELL, len(envelope.background)
    usual_s, spread = to_cells(middles, usual_s, cell_count), to_cells(middles, spread, cell_count)
    reward = _RHYTHM_WEIGHT * np.log1p(_WIDE_SPREAD / spread)
    return _choose(envelope, candidates, usual_s[cells], spread[cells], reward[cells], _RULES)


def _choose(
    envelope: Envelope,
    candidates: Candidates,
    usual_s: Floats | float,
    spread: Floats | float,
    reward: Floats | float,
    rules: dict[str, float],
) -> Candidates:
    log_heights = np.log(envelope.values[candidates.places] + np.float32(ROUNDING_LEVEL))
    evidence = candidates.evidence - _REWARD_PAID_BACK * reward
    columns = (candidates.places / RATE_HZ, evidence, log_heights, usual_s, spread, reward)
    return candidates.take(np.flatnonzero(track_beats(columns, rules)))
