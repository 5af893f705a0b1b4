"""The choices that reading a pulse allows."""

from dataclasses import dataclass
from numbers import Real
from typing import Literal, get_args

from cardiorec.core.errors import InputError

Method = Literal["shapes", "heights"]
Polarity = Literal["auto", "upright", "inverted"]

LOWEST_RATE_HZ = 20.0
LOW_PASS_HZ = 8.0
ARRHYTHMIA_FACTOR = 1.5


@dataclass(frozen=True)
class Options:
    method: Method = "shapes"
    polarity: Polarity = "auto"
    arrhythmia_factor: float = ARRHYTHMIA_FACTOR
    low_pass_hz: float = LOW_PASS_HZ

    def __post_init__(self) -> None:
        _check_choice("method", self.method, get_args(Method))
        _check_choice("polarity", self.polarity, get_args(Polarity))
        check_range("arrhythmia_factor", self.arrhythmia_factor, 1.5, 2.5)
        check_range("low_pass_hz", self.low_pass_hz, 5, 20)


def check_range(name: str, value: float, lowest: float, highest: float) -> None:
    if not isinstance(value, Real) or not lowest <= value <= highest:
        raise InputError(f"the pulse's {name} must be from {lowest:g} to {highest:g}, not {value!r}")


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"the pulse's {name} is one of {', '.join(choices)}, not {value!r}")
