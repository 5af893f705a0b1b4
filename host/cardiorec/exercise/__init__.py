"""The anaerobic threshold of an exercise test. Arrays in, results out."""

from cardiorec.exercise.threshold import find_threshold

__all__ = ["find_threshold"]
