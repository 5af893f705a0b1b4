"""Reading WFDB records, of one segment or many, and the beats in their annotation files."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.core.errors import InputError
from cardiorec.formats.channels import StoredSignal, chosen_kinds, make_channels, warn_of_unused_rate
from cardiorec.formats.limits import MOST_SEGMENTS, check_limit
from cardiorec.formats.notes import PADDING, Notes, read_notes
from cardiorec.formats.options import ReadOptions
from cardiorec.formats.trends import rate_series
from cardiorec.formats.wfdb_annotations import BEAT_CODES, NOTES_SUFFIX, read_annotations
from cardiorec.formats.wfdb_header import NO_FILE, WfdbHeader, WfdbSignal, read_header
from cardiorec.formats.wfdb_samples import open_samples
from cardiorec.recording import Gap, LazySamples, Marker, Recording, Series


@dataclass
class _Track:
    """One signal through all segments: each piece with the index at which it starts."""

    signal: WfdbSignal
    pieces: list[tuple[int, LazySamples]] = field(default_factory=list)


def header_beside(path: Path) -> Path | None:
    headers = (path.with_suffix(suffix) for suffix in (".hea", ".HEA")) if path.name else ()
    return next((header for header in headers if header.is_file()), None)


def read_wfdb(path: Path, options: ReadOptions) -> Recording:
    header = read_header(path, options.rate)
    warnings: list[str] = []
    segments = _read_segments(header, warnings) if header.segments else [(0, header)]
    tracks = _follow_signals(segments, warnings)
    notes_path = path.with_suffix(NOTES_SUFFIX)
    notes = _read_own_notes(notes_path, header, warnings)

    signals, gaps = [], [gap for gap in notes.gaps if gap.cause != PADDING]
    for number, track in enumerate(tracks, 1):
        if track.pieces:
            name, rate_hz = track.signal.name, header.frame_rate_hz * track.signal.per_frame
            samples = _without_padding(_join(track.pieces), rate_hz, name, notes.gaps)
            signals.append(
                StoredSignal(number, name, samples, rate_hz, track.signal.unit, notes.front_ends.get(name))
            )
            gaps += _gaps_between(track, rate_hz)
    if not signals:
        raise InputError(
            f"no signal can be read. {warnings[-1]}" if warnings else "the record has no signals"
        )
    warn_of_unused_rate(signals, options, warnings)

    files = {path, notes_path, *(segment.path for _, segment in segments)}
    files.update(path.with_name(signal.file_name) for _, segment in segments for signal in segment.signals)
    chosen = chosen_kinds([[track.signal.name] for track in tracks], options)
    channels = make_channels(signals, chosen, options, warnings)
    return Recording(
        channels,
        series=rate_series(channels, warnings),
        start_time=header.start_time,
        simulated=notes.simulated,
        gaps=sorted(gaps, key=lambda gap: gap.start_s),
        leads_off=notes.leads_off,
        markers=notes.markers,
        patient=_patient(header),
        warnings=list(dict.fromkeys(warnings)),
        files=sorted(file for file in files if file.is_file()),
    )


def read_wfdb_companion(path: Path, header_path: Path, options: ReadOptions) -> Recording:
    """Read a file that belongs to a header: the whole record for samples, intervals for annotations."""
    header = read_header(header_path, options.rate)
    if path.suffix == NOTES_SUFFIX or any(signal.file_name == path.name for signal in header.signals):
        return read_wfdb(header_path, options)
    annotations = read_annotations(path, header.frame_rate_hz)
    beats_s = np.unique([one.time_s for one in annotations if one.code in BEAT_CODES])
    if len(beats_s) < 2:
        raise InputError(f"it annotates fewer than two beats; for the signals, give {header_path.name!r}")
    return Recording(
        start_time=header.start_time,
        markers=[
            Marker(one.time_s, one.text) for one in annotations if one.text and one.code not in BEAT_CODES
        ],
        series={"interval_s": Series(beats_s[1:], np.diff(beats_s))},
        patient=_patient(header),
        files=[path, header_path],
    )


def _patient(header: WfdbHeader) -> dict[str, str]:
    return {"notes": "; ".join(header.comments)} if any(header.comments) else {}


def _read_own_notes(path: Path, header: WfdbHeader, warnings: list[str]) -> Notes:
    if not path.is_file():
        return Notes()
    try:
        annotations = read_annotations(path, header.frame_rate_hz)
    except InputError as error:
        warnings.append(f"The markers were left out: {error}.")
        return Notes()
    return read_notes([Marker(one.time_s, one.text) for one in annotations if one.text])


def _read_segments(record: WfdbHeader, warnings: list[str]) -> list[tuple[int, WfdbHeader]]:
    """Return each segment that holds samples, after the frame at which it starts."""
    segments, first_frame, signal_count = [], 0, 0
    for name, frame_count in record.segments:
        if frame_count and name != NO_FILE:
            try:
                segment = read_header(record.path.with_name(name + record.path.suffix), record.frame_rate_hz)
                if segment.segments or segment.frame_rate_hz != record.frame_rate_hz:
                    raise InputError("it has another rate, or segments of its own")
                segments.append((first_frame, replace(segment, frame_count=frame_count)))
                signal_count += len(segment.signals)
            except (InputError, FileNotFoundError) as error:
                reason = error if isinstance(error, InputError) else "its header is missing"
                warnings.append(f"Segment {name!r} was left out: {reason}.")
        check_limit("the number of signals in all segments", signal_count, 10 * MOST_SEGMENTS)
        first_frame += frame_count
    return segments


def _follow_signals(segments: list[tuple[int, WfdbHeader]], warnings: list[str]) -> list[_Track]:
    tracks: dict[tuple[str, int, str | None, int], _Track] = {}
    for first_frame, segment in segments:
        for index, signal in enumerate(segment.signals):
            namesakes = sum(earlier.name == signal.name for earlier in segment.signals[:index])
            track = tracks.setdefault((signal.name, namesakes, signal.unit, signal.per_frame), _Track(signal))
            try:
                track.pieces.append((first_frame * signal.per_frame, open_samples(segment, index, warnings)))
            except InputError as error:
                warnings.append(f"Channel {signal.name!r} was left out: {error}.")
    return list(tracks.values())


def _join(pieces: list[tuple[int, LazySamples]]) -> LazySamples:
    if len(pieces) == 1 and pieces[0][0] == 0:
        return pieces[0][1]

    def read(start: int, stop: int) -> Floats:
        samples = np.full(stop - start, np.nan)
        for first, piece in pieces:
            low, high = max(start, first), min(stop, first + piece.count)
            if low < high:
                samples[low - start : high - start] = piece.read(low - first, high - first)
        return samples

    return LazySamples(pieces[-1][0] + pieces[-1][1].count, read)


def _gaps_between(track: _Track, rate_hz: float) -> list[Gap]:
    ends = [0, *(first + piece.count for first, piece in track.pieces)]
    return [
        Gap(end / rate_hz, (first - end) / rate_hz, "not recorded", track.signal.name)
        for end, (first, _) in zip(ends, track.pieces, strict=False)
        if first > end
    ]


def _without_padding(samples: LazySamples, rate_hz: float, name: str, gaps: list[Gap]) -> LazySamples:
    ends = [
        round(gap.start_s * rate_hz) for gap in gaps if gap.cause == PADDING and gap.channel in (None, name)
    ]
    return LazySamples(max(min([samples.count, *ends]), 0), samples.read)
