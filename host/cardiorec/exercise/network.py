"""Tushev's radial network: two pairs of Gaussians, trained down the gradient of the squared error."""

import numpy as np

from cardiorec.core.arrays import Floats

# On time scaled from 0 to 1: one pair for each branch of the curve.
_FIRST_CENTRES = (0.0, 0.35, 0.7, 1.0)
_FIRST_WIDTH = 0.25
_STEPS, _STEP_SIZE = 600, 0.02
_GRADIENT_MEMORY, _SIZE_MEMORY, _TINY = 0.9, 0.999, 1e-12


def output(parameters: Floats, place: Floats) -> Floats:
    """`parameters` has three rows: weights, centres, and the logarithms of the widths."""
    values: Floats = _gaussians(parameters, place)[0] @ parameters[0]
    return values


def error_and_gradient(parameters: Floats, place: Floats, target: Floats) -> tuple[float, Floats]:
    """Return the mean squared error, and its derivative by each parameter."""
    weights, _, log_widths = parameters
    gaussians, distance = _gaussians(parameters, place)
    miss = gaussians @ weights - target
    pull = 2 * miss / len(miss)
    flank = gaussians * distance
    gradient = [
        pull @ gaussians,
        weights * (pull @ flank) / np.exp(log_widths),
        weights * (pull @ (flank * distance)),
    ]
    return float(miss @ miss) / len(miss), np.array(gradient)


def train(place: Floats, target: Floats) -> Floats:
    """Fit targets of about unit size. Adam's step sizes replace the paper's fixed one; nothing is random."""
    parameters = np.array([np.zeros(4), _FIRST_CENTRES, np.full(4, np.log(_FIRST_WIDTH))])
    parameters[0] = np.linalg.lstsq(_gaussians(parameters, place)[0], target)[0]
    drift, size = np.zeros_like(parameters), np.zeros_like(parameters)
    for step in range(1, _STEPS + 1):
        gradient = error_and_gradient(parameters, place, target)[1]
        drift += (1 - _GRADIENT_MEMORY) * (gradient - drift)
        size += (1 - _SIZE_MEMORY) * (gradient**2 - size)
        direction = drift / (1 - _GRADIENT_MEMORY**step) / np.sqrt(size / (1 - _SIZE_MEMORY**step) + _TINY)
        parameters -= _STEP_SIZE * (1 - step / _STEPS) * direction
    return parameters


def _gaussians(parameters: Floats, place: Floats) -> tuple[Floats, Floats]:
    distance = (place[:, None] - parameters[1]) / np.exp(parameters[2])
    return np.exp(-0.5 * distance**2), distance
