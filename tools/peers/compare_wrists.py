"""Score NeuroKit2's pulse rate on runners' wrists, as `score_analysis.py pulse-in-motion` scores ours.

python tools/peers/compare_wrists.py --data FOLDER
"""

import argparse
import warnings
from pathlib import Path

import neurokit2 as nk
import numpy as np

METHODS = {"Elgendi": "elgendi", "MSPTD": "charlton"}
WINDOW_S, STEP_S = 8, 2  # of the ECG's rates


def errors(path: Path, method: str) -> list[float]:
    """Return the relative error in each window, or NaN where periods fill less than half of it."""
    run = np.load(path)
    rate_hz, found = int(run["fs"]), []
    cleaned = nk.ppg_clean(run["pulse"].astype(float), rate_hz)
    peaks_s = np.asarray(nk.ppg_findpeaks(cleaned, rate_hz, method=method)["PPG_Peaks"]) / rate_hz
    period_s, middle_s = np.diff(peaks_s), (peaks_s[1:] + peaks_s[:-1]) / 2
    for index, truth in enumerate(run["heart_rate"]):
        inside_s = period_s[(middle_s >= STEP_S * index) & (middle_s <= STEP_S * index + WINDOW_S)]
        found.append(abs(60 / inside_s.mean() / truth - 1) if inside_s.sum() >= WINDOW_S / 2 else np.nan)
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public recordings")
    paths = sorted(parser.parse_args().data.glob("running/*.npz"))
    warnings.simplefilter("ignore")
    for name, method in METHODS.items():
        every = np.concatenate([errors(path, method) for path in paths])
        answered = np.isfinite(every)
        print(f"{name}: answered {answered.mean():.1%}, over 10% wrong {np.mean(every[answered] > 0.1):.1%}")
