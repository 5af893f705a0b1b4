"""The recorder's own log, as docs/format.md specifies it. Samples stay in the file until they are read."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np

from cardiorec._spec import frames
from cardiorec.core.arrays import Floats, Indexes
from cardiorec.core.errors import InputError
from cardiorec.formats.limits import check_signal
from cardiorec.formats.log_frames import find_frames
from cardiorec.formats.log_header import StoredChannel
from cardiorec.formats.log_survey import Survey, survey_log
from cardiorec.recording import Channel, Gap, LazySamples, Marker, Recording

_DAMAGED = "damaged or missing in the log"
_CAUSES = {frames.OVERRUN: "the recorder fell behind", frames.NOT_RECEIVED: "not received over USB"}
_EARLY_ENDS = {
    frames.STORAGE_FULL: "the recorder's storage was full",
    frames.STORAGE_FAILED: "the recorder's storage failed",
    frames.INTERRUPTED: "the firmware was interrupted",
    frames.CONNECTION_LOST: "the connection to the recorder was lost",
}


def is_log(first_bytes: bytes) -> bool:
    """Any whole frame will do, since the first may be damaged."""
    return len(find_frames(first_bytes).rows) > 0


def read_log(path: Path) -> Recording:
    with path.open("rb") as file:
        survey = survey_log(file)
    header, runs = survey.header, survey.runs()
    rate_hz = header.rate_hz
    check_signal(rate_hz, survey.length)
    edges = np.concatenate([[0], _merged(runs[:, :2]).ravel(), [survey.length]])
    holes = _merged(edges.reshape(-1, 2))
    leads_off = _merged(np.array(survey.leads_off, np.int64).reshape(-1, 2))
    has_waveforms = header.mode == frames.WAVEFORMS
    blocks = _Blocks(path.absolute(), survey, runs)
    ecg_name = next((channel.name for channel in header.channels if channel.kind == "ecg"), None)
    return Recording(
        [blocks.channel(stored) for stored in header.channels if has_waveforms],
        name=path.stem,
        start_time=header.start_time,
        device=header.device,
        simulated=header.simulated,
        gaps=[
            Gap(start / rate_hz, (stop - start) / rate_hz, cause)
            for start, stop, cause in _with_causes(holes, survey.stated_gaps)
        ],
        leads_off=[
            Gap(start / rate_hz, (stop - start) / rate_hz, "leads off", ecg_name if has_waveforms else None)
            for start, stop in leads_off.tolist()
        ],
        markers=[Marker(index / rate_hz, text) for _, (index, text) in sorted(survey.markers.items())],
        series={} if has_waveforms else survey.trend.series(rate_hz, _merged(np.vstack([holes, leads_off]))),
        warnings=_warnings(survey),
        files=[path],
    )


def _merged(stretches: Indexes) -> Indexes:
    """Join stretches that touch, drop empty ones, and put them in order."""
    stretches = stretches[stretches[:, 0] < stretches[:, 1]]
    starts, stops = stretches[np.argsort(stretches[:, 0])].T
    reach = np.maximum.accumulate(stops)
    is_first = np.ones(len(starts), bool)
    is_first[1:] = starts[1:] > reach[:-1]
    return np.column_stack([starts[is_first], reach[np.roll(is_first, -1)]])


def _with_causes(holes: Indexes, stated: Iterable[tuple[int, int, str]]) -> list[tuple[int, int, str]]:
    """Cut the holes where a gap frame explains a part."""
    waiting = sorted(stated, reverse=True)
    gaps = []
    for start, stop in holes.tolist():
        while waiting and waiting[-1][0] < stop:
            first, last, cause = waiting.pop()
            first, last = max(first, start), min(last, stop)
            if first < last:
                gaps += [(start, first, _DAMAGED), (first, last, _CAUSES.get(cause, cause))]
                start = last
        gaps.append((start, stop, _DAMAGED))
    return [gap for gap in gaps if gap[0] < gap[1]]


def _warnings(survey: Survey) -> list[str]:
    warnings = []
    if survey.end_reason is None:
        warnings.append(
            "The log was not closed, as after a power cut or a removed card. "
            f"Anything after {survey.length / survey.header.rate_hz:.1f} s is missing."
        )
    elif survey.end_reason in _EARLY_ENDS:
        warnings.append(f"The recording ended because {_EARLY_ENDS[survey.end_reason]}.")
    if survey.unreadable_bytes:
        warnings.append(f"Damaged bytes were passed over: {survey.unreadable_bytes:,}.")
    if survey.foreign_frames:
        warnings.append(f"Frames of another recording were passed over: {survey.foreign_frames:,}.")
    if (lost_markers := survey.marker_count - len(survey.markers)) > 0:
        warnings.append(f"Markers were lost: {lost_markers:,} of {survey.marker_count:,}.")
    return warnings


class _Blocks:
    """Reads samples again from the file, checking each frame anew."""

    def __init__(self, path: Path, survey: Survey, runs: Indexes) -> None:
        self._path = path
        self._survey = survey
        self._runs = runs
        self._starts = runs[:, 0].copy()
        self._reach = np.maximum.accumulate(runs[:, 1])

    def channel(self, stored: StoredChannel) -> Channel:
        samples = LazySamples(self._survey.length // stored.step, partial(self._read, stored))
        rate_hz = self._survey.header.rate_hz / stored.step
        return Channel(
            stored.name, samples, rate_hz, kind=stored.kind, unit=stored.unit, front_end=stored.front_end
        )

    def _read(self, stored: StoredChannel, start: int, stop: int) -> Floats:
        counts = np.full(stop - start, np.nan)
        first_run = np.searchsorted(self._reach, start * stored.step, side="right")
        last_run = np.searchsorted(self._starts, stop * stored.step)
        with self._path.open("rb") as file:
            for first, last, first_byte, last_byte in self._runs[first_run:last_run].tolist():
                file.seek(first_byte)
                found = find_frames(file.read(last_byte - first_byte))
                blocks = found.where(self._survey.usable_blocks(found))
                if blocks.rows["span"].sum() != last - first or blocks.rows["index"][0] != first:
                    raise InputError(f"{self._path}: the file has changed since it was opened")
                blocks.decode(stored.section, stored.step, start, counts)
        return stored.to_units(counts)
