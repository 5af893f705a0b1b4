"""Beats and local waves of an optical or pressure pulse.

`rank_features` and `Ranking` serve any table of features and live in `cohort`. Their public names are here.
"""

from typing import TYPE_CHECKING

from cardiorec import _loading_later

if TYPE_CHECKING:
    from cardiorec.cohort.ranking import Ranking, rank_features
    from cardiorec.pulse.beats import detect_beats, find_waves
    from cardiorec.pulse.waves import Waves

__all__ = ["Ranking", "Waves", "detect_beats", "find_waves", "rank_features"]

__getattr__, __dir__ = _loading_later(
    __name__,
    {
        "Ranking": "cohort.ranking",
        "rank_features": "cohort.ranking",
        "detect_beats": "pulse.beats",
        "find_waves": "pulse.beats",
        "Waves": "pulse.waves",
    },
)
