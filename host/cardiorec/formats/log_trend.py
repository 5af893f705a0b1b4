"""The beats and rates of a trend log, as series."""

from array import array
from collections import defaultdict

import numpy as np

from cardiorec._spec import sections
from cardiorec.core.arrays import Indexes
from cardiorec.formats.limits import check_duration
from cardiorec.recording import Series, SeriesName

RATE_SECTIONS: dict[SeriesName, int] = {
    "heart_rate": sections.HEART_RATE,
    "pulse_rate": sections.PULSE_RATE,
    "breathing_rate": sections.BREATHING_RATE,
}
# The ECG's beats if there are any, else the pulse's; each with the rate that says when they were found.
_BEAT_SECTIONS = ((sections.BEATS, sections.HEART_RATE), (sections.PULSES, sections.PULSE_RATE))


class Trend:
    def __init__(self) -> None:
        self._places: defaultdict[int, array[int]] = defaultdict(lambda: array("q"))
        self._rates: defaultdict[int, array[int]] = defaultdict(lambda: array("q"))

    def add(self, index: int, span: int, lists: dict[int, list[int]], rate_hz: int) -> None:
        check_duration((index + span) / rate_hz)
        for section, _ in _BEAT_SECTIONS:
            self._places[section].extend(index + offset for offset in lists.get(section, ()))
        seconds = range(index // rate_hz + 1, (index + span) // rate_hz + 1)
        for section in RATE_SECTIONS.values():
            for second, rate in zip(seconds, lists.get(section, ()), strict=False):
                if rate > sections.UNKNOWN_RATE:
                    self._places[section].append(second)
                    self._rates[section].append(rate)

    def series(self, rate_hz: int, breaks: Indexes) -> dict[SeriesName, Series]:
        """`breaks` are the stretches, in order and apart, in which beats may be missing."""
        series: dict[SeriesName, Series] = {}
        for name, section in RATE_SECTIONS.items():
            seconds, firsts = np.unique(self._places[section], return_index=True)
            if len(seconds):
                rates = np.array(self._rates[section])[firsts] / sections.RATE_STEPS_PER_UNIT
                series[name] = Series(seconds.astype(float), rates)
        for section, rate_section in _BEAT_SECTIONS:
            beats = np.unique(self._places[section])
            if len(beats := beats[beats >= 0]) > 1:
                series["interval_s"] = self._intervals(beats, rate_section, rate_hz, breaks)
                break
        return series

    def _intervals(self, beats: Indexes, rate_section: int, rate_hz: int, breaks: Indexes) -> Series:
        starts, stops = beats[:-1], beats[1:]
        is_broken = np.searchsorted(breaks[:, 0], stops) > np.searchsorted(breaks[:, 1], starts, side="right")
        # While its rate is unknown the detector may withhold beats, so a long interval is no pause.
        known_s = np.unique(self._places[rate_section])
        first_s, last_s = starts // rate_hz + 1, stops // rate_hz
        known = np.searchsorted(known_s, last_s, side="right") - np.searchsorted(known_s, first_s)
        is_broken |= known <= last_s - first_s
        return Series(stops / rate_hz, np.where(is_broken, np.nan, (stops - starts) / rate_hz))
