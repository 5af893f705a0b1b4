"""Time `cardiorec analyze` from file to report, beside sleepecg's beat detection on a day of ECG.

python tools/benchmarks/benchmark_day.py --data FOLDER [--rounds N] [PART ...]

The ECG is the first leads of the 48 MIT-BIH records end to end: 24 hours at 360 Hz. The pulse and the
breathing are the BIDMC records, repeated at 125 Hz. Without a PART, all are run. Needs Linux or macOS.
"""

import argparse
import compileall
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np

import cardiorec
from _timing import Time, best_times
from benchmark_beats import RATE_HZ, day_of_ecg, on_one_core, sleepecg_beats
from benchmark_table import write_table
from cardiorec.core.arrays import Floats
from cardiorec.device.subject import generate_subject
from cardiorec.formats.files import write
from cardiorec.recording import Channel, Kind, LazySamples, Recording

DAY_S = 86_400
PULSE_RATE_HZ = 125
STRAP_S = 300
_SOURCES: dict[Kind, tuple[str, str, int]] = {  # each kind's name, folder of records, and rate
    "ecg": ("ECG", "mitdb", RATE_HZ),
    "pulse": ("Pleth", "bidmc", PULSE_RATE_HZ),
    "respiration": ("Resp", "bidmc", PULSE_RATE_HZ),
}
KINDS = tuple(_SOURCES)
COMMAND = (sys.executable, "-m", "cardiorec")
# A child's peak memory starts at its parent's, so a small process stands between this one and the command.
_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
_MEMORY_UNIT_BYTES = 1 if sys.platform == "darwin" else 1024
# When the text was painted, and the moment at which the plots in view have been drawn too.
_FIRST_SCREEN = """() => {
    const [paint] = performance.getEntriesByName("first-contentful-paint");
    return paint && "drawn" in (document.body?.dataset ?? {}) && [paint.startTime, performance.now()];
}"""


def write_days(data: Path, path: Path, days: int, kinds: Sequence[Kind]) -> Path:
    """Write a channel of each kind given, by repeating the public records."""

    @cache
    def repeated(kind: Kind) -> LazySamples:
        _, folder, rate_hz = _SOURCES[kind]
        records = map(cardiorec.read, sorted(data.glob(f"{folder}/*.hea")))
        samples = np.concatenate([one.channels_of(kind)[0].samples for one in records])[: DAY_S * rate_hz]
        return LazySamples(
            days * DAY_S * rate_hz, lambda start, stop: samples[np.arange(start, stop) % len(samples)]
        )

    channels = [
        Channel(f"{name} {number}", repeated(kind), rate_hz, kind=kind, unit="mV" if kind == "ecg" else None)
        for number, kind in enumerate(kinds, 1)
        for name, _, rate_hz in [_SOURCES[kind]]
    ]
    write(Recording(channels), path)
    return path


def write_strap(data: Path, path: Path) -> Path:
    """Five minutes from the middle of a chest strap's day, as one interval in ms on each line."""
    day_s = cardiorec.read(min(data.glob("strap-days/*"))).series["interval_s"].values
    later_s = day_s[np.isfinite(day_s)][len(day_s) // 2 :]
    np.savetxt(path, 1000 * later_s[np.cumsum(later_s) <= STRAP_S], "%.0f")
    return path


def write_with_gap(path: Path, gap_s: float) -> Path:
    """Ten simulated minutes of ECG, pulse and respiration, with a gap in the middle."""
    channels = generate_subject(duration_s=600, rate_hz=250).recording.channels
    time_s = np.arange(channels[0].sample_count) / 250
    rows = np.column_stack([time_s + gap_s * (time_s >= 300), *(channel.samples for channel in channels)])
    np.savetxt(path, rows, "%.4f", ",", header="time (s),ECG (mV),Pulse,Respiration", comments="")
    return path


def analyze(path: Path, peaks_mb: dict[Path, float], *flags: str) -> None:
    with tempfile.TemporaryDirectory() as out:
        command = [*COMMAND, "analyze", str(path), "--out", out, *flags]
        done = subprocess.run([sys.executable, "-c", _MEASURE, *command], capture_output=True, check=True)
    peaks_mb[path] = int(done.stdout) * _MEMORY_UNIT_BYTES / 1e6


def print_times(times: Mapping[str, Time], notes: Mapping[str, str] | None = None) -> None:
    """Print each beside the first."""
    base_name, base = next(iter(times.items()))
    for name, taken in times.items():
        ratios = (
            f", {taken.wall_s / base.wall_s:.2f} times {base_name} ({taken.cpu_s / base.cpu_s:.2f} in CPU)"
        )
        print(f"{name}: {taken}{(notes or {}).get(name, '')}{ratios * (name != base_name)}", flush=True)


@dataclass
class Benchmarks:
    data: Path
    scratch: Path
    rounds: int

    @cached_property
    def ecg(self) -> Floats:
        return day_of_ecg(self.data)

    @cached_property
    def day_file(self) -> Path:
        return write_days(self.data, self.scratch / "day.edf", 1, ["ecg"])

    def compare(self, files: Mapping[str, Path], *, with_peer: bool = False) -> None:
        peaks_mb: dict[Path, float] = {}
        peer = {"sleepecg's day": partial(sleepecg_beats, self.ecg)} if with_peer else {}
        runs = {name: partial(analyze, path, peaks_mb) for name, path in files.items()}
        times = best_times({**peer, **runs}, self.rounds)
        print_times(times, {name: f", {peaks_mb[path]:.0f} MB" for name, path in files.items()})

    def day(self) -> None:
        sleepecg_beats(self.ecg[: 3600 * RATE_HZ])  # its import is not timed
        self.compare({"a day of ECG": self.day_file}, with_peer=True)

    def pulse(self) -> None:
        self.compare({"a day of pulse": write_days(self.data, self.scratch / "pulse.edf", 1, ["pulse"])})

    def leads(self) -> None:
        twelve = write_days(self.data, self.scratch / "leads.edf", 1, ["ecg"] * 12)
        self.compare({"one lead": self.day_file, "twelve leads": twelve})

    def days(self) -> None:
        ten = write_days(self.data, self.scratch / "days.edf", 10, ["ecg"])
        self.compare({"one day": self.day_file, "ten days": ten})

    def patch(self) -> None:
        days = {"a day of three channels": 1, "14 days": 14}
        self.compare(
            {
                name: write_days(self.data, self.scratch / f"{name}.edf", one, KINDS)
                for name, one in days.items()
            }
        )

    def strap(self) -> None:
        """So short a run is timed bare, without the process that measures memory, and more often."""
        strap = write_strap(self.data, self.scratch / "strap.txt")
        commands = {
            "import numpy": [sys.executable, "-c", "import numpy"],
            "five minutes from a strap": [
                *COMMAND,
                "analyze",
                str(strap),
                "--out",
                str(self.scratch / "strap"),
            ],
        }
        runs = {
            name: partial(subprocess.run, one, check=True, capture_output=True)
            for name, one in commands.items()
        }
        print_times(best_times(runs, 5 * self.rounds))

    def gap(self) -> None:
        gaps_s = {"a gap of a minute": 60, "a gap of 80 days": 80 * DAY_S}
        self.compare(
            {name: write_with_gap(self.scratch / f"{name}.csv", one) for name, one in gaps_s.items()}
        )

    def table(self) -> None:
        write_table(self.scratch / "long.csv", hours=10)
        self.compare({"ten hours of CSV at 250 Hz": self.scratch / "long.csv"})

    def cores(self) -> None:
        runs: dict[str, Callable[[], object]] = {
            "detect_beats on all cores": partial(cardiorec.ecg.detect_beats, self.ecg, RATE_HZ),
            "on one": partial(on_one_core, self.ecg),
        }
        print_times(best_times(runs, 3 * self.rounds))

    def report(self) -> None:
        from playwright.sync_api import sync_playwright

        print_times(
            best_times({"--help": partial(subprocess.check_output, [*COMMAND, "--help"])}, self.rounds)
        )
        subprocess.check_output([*COMMAND, "analyze", str(self.day_file), "--out", str(self.scratch / "out")])
        report = self.scratch / "out" / "report.html"
        print(f"the day's report: {report.stat().st_size / 1e6:.1f} MB")
        if not (chromium := shutil.which("chromium")):
            print("its first screen is not timed, as there is no chromium")
            return
        with sync_playwright() as playwright:
            browser, times_ms = playwright.chromium.launch(executable_path=chromium), []
            for _ in range(self.rounds):
                page = browser.new_page()
                page.goto(report.as_uri(), wait_until="commit")
                times_ms.append(page.wait_for_function(_FIRST_SCREEN).json_value())
                page.close()
        painted_ms, ready_ms = np.min(times_ms, axis=0)
        print(f"its first screen: text after {painted_ms / 1000:.2f} s, ready after {ready_ms / 1000:.2f} s")

    def cohort(self) -> None:
        runs = {
            f"mitdb, --jobs {jobs}": partial(analyze, self.data / "mitdb", {}, "--jobs", jobs)
            for jobs in "12"
        }
        print_times(best_times(runs, self.rounds))


PARTS = ("day", "pulse", "leads", "days", "patch", "strap", "gap", "table", "cores", "report", "cohort")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="the folder of public recordings")
    parser.add_argument("--rounds", type=int, default=3, help="of which the quickest counts")
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}: choose from {', '.join(PARTS)}")
    # An installed package has its bytecode, which a checkout may lack.
    compileall.compile_dir(Path(cardiorec.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as temporary:
        benchmarks = Benchmarks(arguments.data, Path(temporary), arguments.rounds)
        for part in arguments.parts or PARTS:
            getattr(benchmarks, part)()
