"""The pulse's times and indices, the features of its six series, and what could not be given."""

from cardiorec.core.spectra import BANDS_HZ
from cardiorec.pulse.findings import PulseFindings
from cardiorec.pulse.series import SERIES_UNITS
from cardiorec.report.parts import Cell, Table

_MEASURES = {
    "fast_filling_ms": ("Fast filling, onset to steepest rise", "ms"),
    "slow_filling_ms": ("Slow filling, steepest rise to S", "ms"),
    "systole_ms": ("Systole, onset to R", "ms"),
    "diastole_ms": ("Diastole, R to the next onset", "ms"),
    "dicrotic_rise_ms": ("Dicrotic rise, R to F", "ms"),
    "dicrotic_index_pct": ("Dicrotic index, height of R over S", "%"),
    "reflection_index_pct": ("Reflection index, height of F over S", "%"),
    "late_systolic_index_pct": ("Late systolic wave, height over S", "%"),
    "stiffness_per_s": ("Stiffness, one over the time from S to F", "1/s"),
    "stiffness_index_m_per_s": ("Stiffness index", "m/s"),
    "arrival_time_ms": ("Arrival time, from the ECG's R peak", "ms"),
}
# A feature's name holds its series' unit in place of the braces.
_MAIN_FEATURES = {
    "mean_{}": "Mean",
    "sd_{}": "Standard deviation",
    **{f"{band}_power_{{}}2": f"{band.upper()} power" for band in BANDS_HZ},
    "lf_hf_power_ratio": "LF/HF, in power",
    "centralisation_ratio": "Centralisation, (LF + HF)/VLF",
    "spectrum_type": "Spectrum type",
}
_OTHER_FEATURES = {
    "cv_pct": "Coefficient of variation, %",
    "autocorrelation_lag1": "Autocorrelation at one beat",
    "autocorrelation_zero_beats": "First zero of the autocorrelation, beats",
    **{f"{band}_peak_hz": f"{band.upper()} peak, Hz" for band in BANDS_HZ},
    **{f"{band}_peak_{{}}2_per_hz": f"{band.upper()} peak density" for band in BANDS_HZ},
    **{f"{band}_mean_{{}}2_per_hz": f"{band.upper()} mean density" for band in BANDS_HZ},
    "lf_vlf_peak_ratio": "LF/VLF, in peak height",
    "hf_lf_peak_ratio": "HF/LF, in peak height",
    "hf_vlf_peak_ratio": "HF/VLF, in peak height",
}
_KINDS = {
    "statistics": "Statistics",
    "deviation": "Standard deviation",
    "spectrum": "Spectrum",
    "autocorrelation": "Autocorrelation",
    "autocorrelation_zero": "Autocorrelation's zero",
    **{band: band.upper() for band in BANDS_HZ},
}


def tables(findings: PulseFindings) -> list[Table]:
    units = "Heights are in per cent of the median S. Powers are in the column's unit squared."
    every = [
        _measures(findings),
        _series(findings, "The six series", _MAIN_FEATURES, units, folded=False),
        _series(findings, "More features", _OTHER_FEATURES, "Densities are powers per hertz.", folded=True),
        _absent(findings),
    ]
    return [table for table in every if table.rows]


def _measures(findings: PulseFindings) -> Table:
    missed = findings.missed_beats
    rows: list[list[Cell]] = [
        [label, findings.medians[name], unit]
        for name, (label, unit) in _MEASURES.items()
        if findings.medians[name] is not None
    ]
    rows += [
        ["Short misses, of one beat", missed["short_count"], ""],
        ["Long misses, of two beats or more", missed["long_count"], ""],
        ["Time missed", missed["total_s"], "s"],
    ]
    caption = (
        "Medians over the beats. A miss is a beat that did not reach the sensor; the heart may still have "
        "beaten. A monitor's own filters delay its pulse, which lengthens the arrival time."
    )
    return Table("Times and indices", ["Measure", "Value", "Unit"], rows, caption)


def _series(
    findings: PulseFindings, title: str, labels: dict[str, str], caption: str, *, folded: bool
) -> Table:
    header = [f"{name.upper()}, {unit.replace('pct', '%')}" for name, unit in SERIES_UNITS.items()]
    rows: list[list[Cell]] = []
    for key, label in labels.items():
        values = [findings.series[name].features[key.format(unit)] for name, unit in SERIES_UNITS.items()]
        if any(value is not None for value in values):
            rows.append([label, *values])
    return Table(title, ["Feature", *header], rows, caption, folded)


def _absent(findings: PulseFindings) -> Table:
    measures: dict[str, list[str]] = {}
    for name, reason in findings.absent().items():
        if name in _MEASURES:
            measures.setdefault(reason, []).append(_MEASURES[name][0].partition(",")[0])
    features: dict[tuple[str, str], list[str]] = {}
    for name, series in findings.series.items():
        for kind, reason in series.absent.items():
            features.setdefault((_KINDS[kind], reason), []).append(name.upper())
    rows = [["; ".join(names), reason] for reason, names in measures.items()]
    rows += [[f"{kind} of {', '.join(names)}", reason] for (kind, reason), names in features.items()]
    return Table("Not given", ["Measure", "Reason"], rows)
