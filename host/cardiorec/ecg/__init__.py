"""The ECG: beats, cleaning and the ST segment. Arrays in, results out."""

from cardiorec.ecg.cleaning import StreamCleaner, clean, remove_artifacts, remove_baseline
from cardiorec.ecg.detection.beats import detect_beats, find_beats

__all__ = ["StreamCleaner", "clean", "detect_beats", "find_beats", "remove_artifacts", "remove_baseline"]
