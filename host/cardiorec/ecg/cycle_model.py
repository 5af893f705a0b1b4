"""Tushev's (2007) model of a cycle in nine pieces: parabolas for P and T, and lines for the rest."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats, Indexes
from cardiorec.ecg.cycle import Cycle

# The paper's model of a cycle in nine pieces: parabolas for P and T, and lines for the rest.
_PIECES = ("rest", "p", "rest", "qrs", "qrs", "qrs", "st", "t", "rest")  # each piece's part of a layer
_PARABOLAS = (1, 7)  # the pieces that are P and T
_SHORTEST_ST_S = 0.09  # so that the layer for ST reaches the point where ST is measured
_LEAST_PIECE_S = 1e-4  # keeps the joints in strict order
_RIDGE = 0.01  # regularises the fit where a piece holds no sample


@dataclass(frozen=True, eq=False)
class CycleModel:
    """Time is from the R peak, and voltage from the TP segment, where cycles join."""

    tp_mv: float  # above the PQ segment
    joints_s: Floats  # ten: the ends of the nine pieces
    joints_mv: Floats
    bulges_mv: Floats  # of each piece's middle over its chord

    @property
    def pq_s(self) -> float:
        return float(max(self.joints_s[2], self.joints_s[3] - 0.02))

    def voltage_mv(self, time_s: Floats) -> Floats:
        piece = self._piece(time_s)
        share = np.clip((time_s - self.joints_s[piece]) / np.diff(self.joints_s)[piece], 0, 1)
        return np.interp(time_s, self.joints_s, self.joints_mv) + 4 * self.bulges_mv[piece] * share * (
            1 - share
        )

    def tolerance_mv(self, time_s: Floats, tolerances_mv: Mapping[str, float]) -> Floats:
        return np.array([tolerances_mv[part] for part in _PIECES])[self._piece(time_s)]

    def _piece(self, time_s: Floats) -> Indexes:
        return np.searchsorted(self.joints_s[1:-1], time_s)


def fit_model(cycle: Cycle) -> CycleModel:
    """Place the joints on an average cycle's waves. A wave that is not seen leaves a line."""
    tp_mv = float(cycle.voltage_mv[[0, -1]].mean())
    time_s, voltage_mv, waves = cycle.time_s, cycle.voltage_mv - tp_mv, cycle.waves
    in_qrs = (time_s >= waves.qrs_onset_s) & (time_s <= waves.qrs_end_s)
    extremes_s = sorted(time_s[in_qrs][[voltage_mv[in_qrs].argmax(), voltage_mv[in_qrs].argmin()]])
    t_end_s = _or_else(waves.t_end_s, time_s[-1])
    t_onset_s = max(waves.qrs_end_s + _SHORTEST_ST_S, _or_else(2 * waves.t_peak_s - t_end_s, 0))
    p_s = [_or_else(bound_s, time_s[0]) for bound_s in (waves.p_onset_s, waves.p_end_s)]
    joints_s = np.array(
        [time_s[0], *p_s, waves.qrs_onset_s, *extremes_s, waves.qrs_end_s, t_onset_s, t_end_s, time_s[-1]]
    )
    joints_s = np.maximum.accumulate(joints_s) + _LEAST_PIECE_S * np.arange(len(joints_s))

    # Least squares keeps each piece's area, which is all that a filter of low frequencies sees.
    # Both ends stay at zero, so that cycles join; where a piece holds no sample, the cycle's voltage stands.
    first_guess_mv = np.interp(joints_s, time_s, voltage_mv)
    first_guess_mv[[0, -1]] = 0
    corners = [np.interp(time_s, joints_s, joint) for joint in np.eye(len(joints_s))[1:-1]]
    shares = [(time_s - joints_s[piece]) / (joints_s[piece + 1] - joints_s[piece]) for piece in _PARABOLAS]
    basis = np.array([*corners, *(np.maximum(4 * share * (1 - share), 0) for share in shares)])
    misfit_mv = voltage_mv - np.interp(time_s, joints_s, first_guess_mv)
    fitted_mv = np.linalg.solve(basis @ basis.T + _RIDGE * np.eye(len(basis)), basis @ misfit_mv)
    bulges_mv = np.zeros(len(_PIECES))
    bulges_mv[list(_PARABOLAS)] = fitted_mv[len(corners) :]
    return CycleModel(tp_mv, joints_s, first_guess_mv + np.pad(fitted_mv[: len(corners)], 1), bulges_mv)


def _or_else(time_s: float, fallback_s: float) -> float:
    return fallback_s if math.isnan(time_s) else time_s
