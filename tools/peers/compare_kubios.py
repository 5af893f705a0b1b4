"""Count the figures of Kubios's exports that cardiorec and NeuroKit2 reproduce within 1%.

python tools/peers/compare_kubios.py --data FOLDER

Only figures that NeuroKit2 has too are compared, from the exports that were made without detrending.
`score_analysis.py kubios` scores cardiorec on all of them. No program corrects any beat here.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import neurokit2 as nk
import numpy as np
import pandas as pd

import cardiorec

TOLERANCE = 0.01
NEUROKIT_NAMES = {
    "mean_nn_ms": "MeanNN",
    "sdnn_ms": "SDNN",
    "rmssd_ms": "RMSSD",
    "triangular_index": "HTI",
    "tinn_ms": "TINN",
    "vlf_ms2": "VLF",
    "lf_ms2": "LF",
    "hf_ms2": "HF",
    "sd1_ms": "SD1",
    "sd2_ms": "SD2",
    "approximate_entropy": "ApEn",
    "sample_entropy": "SampEn",
    "dfa_alpha1": "DFA_alpha1",
    "dfa_alpha2": "DFA_alpha2",
}


def ours(recording: cardiorec.Recording, settings: dict[str, Any]) -> Any:
    chosen = settings | {"tolerance": None, "include_episodes": True}
    results = cardiorec.analyze(recording, settings={f"rhythm.{name}": one for name, one in chosen.items()})
    return results.summary["rhythm"]


def neurokit(recording: cardiorec.Recording, settings: dict[str, Any]) -> dict[str, float]:
    """It is given the export's bands, and Kubios's rate of resampling and boxes for DFA."""
    series, edges_hz = recording.series["interval_s"], settings["edges_hz"]
    beats = {"RRI": 1000 * series.values, "RRI_Time": series.time_s}
    bands = {"vlf": edges_hz[:2], "lf": edges_hz[1:3], "hf": edges_hz[2:]}
    tables = (
        nk.hrv_time(beats),
        nk.hrv_frequency(beats, normalize=False, interpolation_rate=4, **bands),
        nk.hrv_nonlinear(beats, dfa_windows=[(4, 12), (13, 64)]),
    )
    found = pd.concat(tables, axis=1).iloc[0]
    return {name: found[f"HRV_{theirs}"] for name, theirs in NEUROKIT_NAMES.items()}


def main(data: Path) -> None:
    rows = []
    for path in sorted(data.glob("kubios/*.json")):
        export = json.loads(path.read_text())
        if (settings := export["settings"])["detrend"]:
            continue
        recording = cardiorec.read(path.with_suffix(".txt"), columns={"intervals": 1})
        ways = {
            "cardiorec, with the preset": ours(recording, settings | {"preset": "kubios"}),
            "cardiorec, without it": ours(recording, settings),
            "NeuroKit2": neurokit(recording, settings),
        }
        for name in NEUROKIT_NAMES:
            wanted = export["results"]["welch"][name]
            errors = {way: abs((found[name] or np.nan) / wanted - 1) for way, found in ways.items()}
            rows.append({"figure": name, **errors})
    for way, errors in pd.DataFrame(rows).set_index("figure").items():
        agrees = errors <= TOLERANCE
        print(
            f"{way}: {agrees.sum()} of {len(errors)} agree ({agrees.mean():.0%}), "
            f"answered {errors.notna().mean():.0%}; differing: {', '.join(errors.index[~agrees].unique())}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public recordings")
    warnings.simplefilter("ignore")
    main(parser.parse_args().data)
