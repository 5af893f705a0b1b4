"""An open recorder for ECG, pulse and respiration, from electrode to report.

The public names are those in `__all__`, here and in the six analysis packages. All else may change.
"""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any

from cardiorec.core.errors import CardiorecError

if TYPE_CHECKING:
    from cardiorec import ecg, exercise, pressure, pulse, respiration, rhythm
    from cardiorec.analysis import analyze
    from cardiorec.formats.files import read, write
    from cardiorec.recording import Beats, Channel, FrontEnd, Marker, Recording, Series

__version__ = "0.3.0"

__all__ = [
    "Beats",
    "CardiorecError",
    "Channel",
    "FrontEnd",
    "Marker",
    "Recording",
    "Series",
    "analyze",
    "ecg",
    "exercise",
    "pressure",
    "pulse",
    "read",
    "respiration",
    "rhythm",
    "write",
]


def _loading_later(
    package: str, homes: dict[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return a package's `__getattr__` and `__dir__`, which load each public name at its first use.

    So `cardiorec --help` does not wait for NumPy, nor a strap's file for the ECG's code.
    """

    def public_names() -> list[str]:
        return list(import_module(package).__all__)

    def load(name: str) -> Any:
        if name in homes:
            return getattr(import_module(f"cardiorec.{homes[name]}"), name)
        if name in public_names():
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return load, public_names


__getattr__, __dir__ = _loading_later(
    __name__,
    {
        "Beats": "recording",
        "Channel": "recording",
        "FrontEnd": "recording",
        "Marker": "recording",
        "Recording": "recording",
        "Series": "recording",
        "analyze": "analysis",
        "read": "formats.files",
        "write": "formats.files",
    },
)
