"""Time `cardiorec analyze` from EDF to report, beside sleepecg's beat detection on the same samples.

python tools/benchmarks/benchmark_day.py --data FOLDER

The ECG is the first leads of the 48 MIT-BIH records end to end: 24 hours at 360 Hz. The pulse is the BIDMC
records, repeated for 24 hours at 125 Hz. Needs Linux or macOS.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import cardiorec
from _timing import best_times, best_times_s
from benchmark_beats import sleepecg_beats
from cardiorec.core.arrays import Floats
from cardiorec.formats.files import write
from cardiorec.recording import Channel, Kind, LazySamples, Recording

DAY_S = 86_400
ECG_RATE_HZ, PULSE_RATE_HZ = 360, 125
# A child's peak memory starts at its parent's, so a small process stands between this one and the command.
_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
_MEMORY_UNIT_BYTES = 1 if sys.platform == "darwin" else 1024


def joined(folder: Path, kind: Kind) -> Floats:
    headers = sorted(folder.glob("*.hea"))
    return np.concatenate([cardiorec.read(header).channels_of(kind)[0].samples for header in headers])


def write_days(path: Path, samples: Floats, rate_hz: int, kind: Kind, days: int) -> None:
    repeated = LazySamples(
        days * DAY_S * rate_hz, lambda start, stop: samples[np.arange(start, stop) % len(samples)]
    )
    name, unit = ("ECG", "mV") if kind == "ecg" else ("Pleth", None)
    write(Recording([Channel(name, repeated, rate_hz, kind=kind, unit=unit)]), path)


def analyze(path: Path, peaks_mb: dict[str, float], *flags: str) -> None:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "cardiorec", "analyze", str(path), "--out", out, *flags]
        done = subprocess.run([sys.executable, "-c", _MEASURE, *command], capture_output=True, check=True)
    peaks_mb[path.stem] = int(done.stdout) * _MEMORY_UNIT_BYTES / 1e6


def benchmark_days(data: Path, scratch: Path) -> None:
    ecg, pulse = joined(data / "mitdb", "ecg")[: DAY_S * ECG_RATE_HZ], joined(data / "bidmc", "pulse")
    files = {name: scratch / f"{name}.edf" for name in ("day of ECG", "day of pulse", "ten days of ECG")}
    write_days(files["day of ECG"], ecg, ECG_RATE_HZ, "ecg", 1)
    write_days(files["day of pulse"], pulse, PULSE_RATE_HZ, "pulse", 1)
    write_days(files["ten days of ECG"], ecg, ECG_RATE_HZ, "ecg", 10)
    peaks_mb: dict[str, float] = {}
    peer = partial(sleepecg_beats, ecg)
    times = best_times(
        {"sleepecg": peer, **{name: partial(analyze, path, peaks_mb) for name, path in files.items()}}
    )
    print(f"sleepecg, beats alone: {times['sleepecg']}")
    for name in files:
        ratio = times[name].wall_s / times["sleepecg"].wall_s
        print(f"{name}: {times[name]}, {ratio:.1f} times sleepecg's day, {peaks_mb[name]:.0f} MB")


def benchmark_report(day: Path, out: Path) -> None:
    command = [sys.executable, "-m", "cardiorec"]
    help_s = best_times_s({"help": partial(subprocess.check_output, [*command, "--help"])})["help"]
    print(f"--help: {help_s:.2f} s")
    subprocess.check_output([*command, "analyze", str(day), "--out", str(out)])
    report = out / "report.html"
    print(f"the day's report: {report.stat().st_size / 1e6:.1f} MB")
    if chromium := shutil.which("chromium"):
        with sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=chromium).new_page()

            def load() -> None:
                page.goto(report.as_uri())
                page.wait_for_function("() => 'drawn' in document.body.dataset")

            print(f"opened, with every figure drawn: {best_times_s({'open': load})['open']:.1f} s")


def benchmark_cohort(data: Path) -> None:
    runs = {jobs: partial(analyze, data / "mitdb", {}, "--jobs", jobs) for jobs in ("1", "2")}
    times_s = best_times_s(runs, rounds=2)
    share = times_s["2"] / times_s["1"]
    print(f"all of mitdb: {times_s['1']:.1f} s on one core, {times_s['2']:.1f} s on two ({share:.0%})")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="the folder of public recordings")
    folder = parser.parse_args().data
    with tempfile.TemporaryDirectory() as temporary:
        benchmark_days(folder, Path(temporary))
        benchmark_report(Path(temporary) / "day of ECG.edf", Path(temporary) / "report")
    benchmark_cohort(folder)
