"""Beats and local waves of an optical or pressure pulse, and the ranking of features."""

from cardiorec.pulse.beats import detect_beats, find_waves
from cardiorec.pulse.ranking import Ranking, rank_features
from cardiorec.pulse.waves import Waves

__all__ = ["Ranking", "Waves", "detect_beats", "find_waves", "rank_features"]
