"""The ECG: beats, cleaning and the ST segment. Arrays in, results out."""

from cardiorec.ecg.beats import detect_beats, find_beats
from cardiorec.ecg.cleaning import clean, remove_artifacts, remove_baseline
from cardiorec.ecg.stream import StreamCleaner

__all__ = ["StreamCleaner", "clean", "detect_beats", "find_beats", "remove_artifacts", "remove_baseline"]
