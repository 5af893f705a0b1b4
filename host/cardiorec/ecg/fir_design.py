"""Choosing the adaptive FIR's gains H below its cut-off, so that the filtered model stays in its layer.

Each row of `effects` is one point of the model, and each column one frequency bin. The filter moves the point
by `fixed + effects @ (1 - H)`, in units of the tolerance there: the layer is from −1 to 1.
"""

from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats

# Choosing the gains H below the cut-off, so that the filtered model stays in its layer. Numerical choices.
_BISECTIONS = 16  # place the Lagrange multiplier within 0.05%
_MULTIPLIERS = (1e-6, 1e8)  # the range searched
_INSIDE = 0.98  # of the tolerance: the design leaves the adaptation room to start
_BARRIERS = (1e-2, 1e-3, 1e-4, 1e-5)  # the log barrier's weights, in turn
_STEPS_PER_BARRIER = 3  # Newton steps
_MOST_HALVINGS = 12  # of a step that does not lower the cost


@dataclass(frozen=True, eq=False)
class Layer:
    """Each row of `effects` is one point of the model, and each column one frequency bin.

    The filter moves a point by `fixed + effects @ (1 - H)`, in tolerances: the layer is from −1 to 1.
    """

    effects: Floats
    fixed: Floats  # by the lowest bins, which are always removed

    def errors(self, gains: Floats) -> Floats:
        errors: Floats = self.fixed + self.effects @ (1 - gains)
        return errors


def design_gains(layer: Layer) -> Floats:
    """Minimise the weighted model error subject to ΣH² = A, with the least A that the layer allows.

    The Lagrange multiplier falls as A rises, so the bisection runs on it. Where even the least error leaves
    the layer, those gains are returned.
    """
    strengths, directions = np.linalg.eigh(layer.effects.T @ layer.effects)
    pull = directions.T @ (layer.effects.T @ layer.errors(np.zeros(len(strengths))))

    def gains_for(multiplier: float) -> Floats:
        gains: Floats = directions @ (pull / (np.maximum(strengths, 0) + multiplier))
        return gains

    inside, outside = _MULTIPLIERS
    for _ in range(_BISECTIONS):
        middle = (inside * outside) ** 0.5
        if np.abs(layer.errors(gains_for(middle))).max() <= _INSIDE:
            inside = middle
        else:
            outside = middle
    return gains_for(inside)


def adapt_gains(layer: Layer, gains: Floats, wander_power: Floats) -> Floats:
    """Step against the gradient of Σ T²H², the wander that passes, without leaving the layer.

    The paper's plain step ends at H = 0, and one that is cut short stalls on the layer's wall. So a barrier
    that fades is added to the cost, and each step is scaled by its curvature, which slides it along the wall.
    """
    if np.abs(layer.errors(gains)).max() >= 1 or not wander_power.any():
        return gains
    power, designed = wander_power / wander_power.sum(), gains
    for barrier in _BARRIERS:
        for _ in range(_STEPS_PER_BARRIER):
            gains = _step(layer, gains, power, barrier / len(layer.fixed) * len(gains))
    return gains if power @ gains**2 < power @ designed**2 else designed


def _step(layer: Layer, gains: Floats, power: Floats, barrier: float) -> Floats:
    def cost(trial: Floats) -> float:
        room = 1 - layer.errors(trial) ** 2
        return float(power @ trial**2 - barrier * np.log(room).sum()) if room.min() > 0 else np.inf

    errors = layer.errors(gains)
    room = 1 - errors**2
    gradient = power * gains - barrier * layer.effects.T @ (errors / room)
    curvature = (
        np.diag(power + 1e-12) + barrier * (layer.effects.T * ((1 + errors**2) / room**2)) @ layer.effects
    )
    step, present = np.linalg.solve(curvature, gradient), cost(gains)
    for halving in range(_MOST_HALVINGS):
        trial: Floats = gains - step / 2**halving
        if cost(trial) < present:
            return trial
    return gains
