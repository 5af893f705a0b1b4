"""DICOM waveforms, through pydicom. Names, and the cart's own interpretation, are never taken."""

import re
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from cardiorec.core.errors import InputError
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.libraries import through_library
from cardiorec.formats.makers.assembly import Wave, even_grid, stored_samples, wave_recording
from cardiorec.formats.makers.text import number, time_in
from cardiorec.formats.reading import Format, Reading, check_limit
from cardiorec.formats.vocabulary import MILLIVOLTS, clean_unit
from cardiorec.recording import FrontEnd, Recording

_WAVEFORM_CLASSES = b"1.2.840.10008.5.1.4.1.1.9."
_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4", "SV": "i8", "UV": "u8"}
_LEAD = lazy_pattern(r"(?<![A-Za-z0-9-])(I{1,3}|a[vV][RLF]|V\dR?)(?![A-Za-z0-9])")
_REQUIRED = ["NumberOfWaveformChannels", "NumberOfWaveformSamples", "SamplingFrequency"]
_REQUIRED += ["ChannelDefinitionSequence", "WaveformSampleInterpretation", "WaveformData"]
_TAKEN = ["WaveformSequence", "Modality", "Manufacturer", "ManufacturerModelName", "AcquisitionDateTime"]
_TAKEN += ["TimezoneOffsetFromUTC"]


def read_dicom(path: Path, reading: Reading) -> Recording:
    import pydicom

    check_limit("the size of a DICOM file in bytes", path.stat().st_size, reading.limits.unpacked_bytes)
    with through_library("pydicom", "DICOM file", reading):
        syntax = pydicom.filereader.read_file_meta_info(path).TransferSyntaxUID
        if syntax == pydicom.uid.DeflatedExplicitVRLittleEndian:
            raise InputError("it is deflated DICOM, which is not read: export it uncompressed")
        dataset = pydicom.dcmread(path, specific_tags=list(_TAKEN))
        groups = list(dataset.get("WaveformSequence", []))
        if not groups:
            raise InputError(
                "it is DICOM without a waveform, such as a picture: export the ECG as a waveform"
            )
        if lacking := [name for name in _REQUIRED if any(one.get(name) is None for one in groups)]:
            raise InputError(f"it is not a whole DICOM file: a waveform lacks its {lacking[0]}")
        # Median beats are stored as derived groups beside the rhythm.
        groups = [one for one in groups if one.get("WaveformOriginality") == "ORIGINAL"] or [
            max(groups, key=lambda one: int(one.NumberOfWaveformSamples))
        ]
        order, is_ecg = (
            ">" if syntax == pydicom.uid.ExplicitVRBigEndian else "<",
            dataset.get("Modality") == "ECG",
        )
        waves = [wave for group in groups for wave in _waves(group, order, is_ecg=is_ecg)]
        device = " ".join(str(dataset.get(one) or "") for one in ("Manufacturer", "ManufacturerModelName"))
        start = _start_time(dataset)
    return wave_recording(waves, reading, device.strip(), start)


def _start_time(dataset: Any) -> datetime | None:
    """A zone after the time itself goes before the one that is stated for the whole file."""
    text = str(dataset.get("AcquisitionDateTime", ""))
    zone = re.search(r"[-+]\d{4}", f"{text} {dataset.get('TimezoneOffsetFromUTC', '')}")
    zoned = time_in(text[:14] + zone[0], "%Y%m%d%H%M%S%z") if zone else None
    return zoned or time_in(text[:14], "%Y%m%d%H%M%S")


def _waves(group: Any, order: str, *, is_ecg: bool) -> list[Wave]:
    count, stored = int(group.NumberOfWaveformSamples), order + _TYPES[group.WaveformSampleInterpretation]
    columns = np.frombuffer(group.WaveformData, stored, count * group.NumberOfWaveformChannels).reshape(
        count, -1
    )
    if isinstance(padding := group.get("WaveformPaddingValue"), bytes):
        columns = np.where(columns == np.frombuffer(padding, stored, 1), np.nan, columns)
    offset_s = max(float(group.get("MultiplexGroupTimeOffset") or 0) / 1000, 0)
    grid, waves = even_grid(float(group.SamplingFrequency), count, offset_s), []
    for place, (values, channel) in enumerate(
        zip(columns.T, group.ChannelDefinitionSequence, strict=True), 1
    ):
        sources, units = channel.get("ChannelSourceSequence"), channel.get("ChannelSensitivityUnitsSequence")
        name = str(
            (sources and sources[0].get("CodeMeaning")) or channel.get("ChannelLabel") or f"channel {place}"
        )
        step = float(channel.get("ChannelSensitivity") or 0)
        unit = (
            clean_unit(str(units[0].CodeValue).replace("[", "").replace("]", "")) if units and step else None
        )
        factor = (step or 1) * float(channel.get("ChannelSensitivityCorrectionFactor") or 1)
        samples = stored_samples(values, factor, float(channel.get("ChannelBaseline") or 0))
        lead = _LEAD.search(name) if is_ecg or name.lower().startswith("lead") else None
        is_lead = lead or (is_ecg and unit in MILLIVOLTS)
        waves.append(
            Wave(
                lead[1] if lead else name, samples, grid, unit, "ecg" if is_lead else None, _filters(channel)
            )
        )
    return waves


def _filters(channel: Any) -> FrontEnd | None:
    """DICOM names the ends of the pass band, so its low frequency is the high-pass."""
    low_hz, high_hz = (number(channel.get(name)) for name in ("FilterLowFrequency", "FilterHighFrequency"))
    if not 0 <= low_hz < high_hz:
        return None
    return FrontEnd(high_pass_hz=low_hz, low_pass_hz=high_hz)


FORMAT = Format(
    "DICOM",
    (),
    lambda path, head: head[128:132] == b"DICM",
    read_dicom,
    is_listed=lambda path, head: _WAVEFORM_CLASSES in head,
)
