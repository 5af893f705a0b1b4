import json

import numpy as np
import pytest

import cardiorec
from cardiorec.analysis import run_analyses
from cardiorec.browser.review import ReviewSession
from cardiorec.corrections.apply import Corrected
from cardiorec.corrections.file import Lookup, Subject
from cardiorec.recording import Marker
from drawn_ecg import draw_ecg, steady_times
from generated_pulse import pulse_at


class Review:
    """A review without its page."""

    def __init__(self, path, folder, **options):
        self.recording, self.folder = cardiorec.read(path, **options), folder
        automatic = run_analyses(self.recording)
        stored = Lookup([folder]).find(Subject.of(self.recording, automatic.source["sha256"]))
        self.automatic = automatic.summary
        self.session = ReviewSession(Corrected(automatic, stored), folder)

    def change(self, action, *, snaps=False, **fields):
        return self.session.change(json.dumps({"entry": {"action": action, **fields}, "snaps": snaps}))

    def analyze(self, **options):
        return cardiorec.analyze(self.recording, corrections=self.folder, **options)


@pytest.fixture
def review(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda path, **options: Review(path, tmp_path / "results", **options)


@pytest.fixture(scope="session")
def beats_s():
    return steady_times(70, 150)


@pytest.fixture(scope="session")
def bench(tmp_path_factory, beats_s):
    """A wandering ECG whose beats 40, 80 and 120 are ventricular, a pulse that misses 60, and breathing."""
    path, number = tmp_path_factory.mktemp("bench") / "bench.edf", np.arange(len(beats_s))
    ecg = draw_ecg(beats_s, 250, 150, ventricular=np.isin(number, [40, 80, 120]))
    ecg += 0.3 * np.sin(np.arange(len(ecg)) / 400)
    pulse = pulse_at(beats_s + 0.3, 150, heights=np.where(number == 60, 0.02, 1), noise=0.0005)
    channels = [
        cardiorec.Channel("ECG", ecg, 250, kind="ecg", unit="mV"),
        cardiorec.Channel("Pleth", pulse, 125, kind="pulse"),
        cardiorec.Channel("Resp", np.sin(np.arange(150 * 25) / 25 * 1.5), 25, kind="respiration"),
    ]
    cardiorec.write(cardiorec.Recording(channels, markers=[Marker(50, "<img src=x onerror=alert(1)>")]), path)
    return path


@pytest.fixture
def strap(tmp_path):
    """Writes a file of intervals, given their beats."""

    def write(beats_s, name="strap.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text("RR (ms)\n" + "".join(f"{ms:.1f}\n" for ms in 1000 * np.diff(beats_s)))
        return path

    return write


@pytest.fixture
def cuff(tmp_path):
    readings = np.random.default_rng(0).normal([120, 75, 70], 4, (48, 3)).round().astype(int)
    readings[20] = 190, 60, 70
    rows = (
        f"2025-03-01 {at // 2:02}:{at % 2 * 30:02},{a},{b},{c}\n" for at, (a, b, c) in enumerate(readings)
    )
    path = tmp_path / "cuff.csv"
    path.write_text("time,systolic,diastolic,pulse\n" + "".join(rows))
    return path
