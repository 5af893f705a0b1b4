"""The ECG: beats, cleaning and the ST segment. Arrays in, results out."""

from typing import TYPE_CHECKING

from cardiorec import _loading_later

if TYPE_CHECKING:
    from cardiorec.ecg.cleaning import StreamCleaner, clean, remove_artifacts, remove_baseline
    from cardiorec.ecg.detection.beats import detect_beats, find_beats

__all__ = ["StreamCleaner", "clean", "detect_beats", "find_beats", "remove_artifacts", "remove_baseline"]

__getattr__, __dir__ = _loading_later(
    __name__,
    {
        "StreamCleaner": "ecg.cleaning",
        "clean": "ecg.cleaning",
        "remove_artifacts": "ecg.cleaning",
        "remove_baseline": "ecg.cleaning",
        "detect_beats": "ecg.detection.beats",
        "find_beats": "ecg.detection.beats",
    },
)
