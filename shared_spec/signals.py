"""Every signal that the recorder can store, by the sensor that gives it."""

from collections import namedtuple

from . import sections

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

ANALOGUE = "analogue"
ADS1292R = "ads1292r"
MAX30102 = "max30102"

MAIN_RATE = 0  # the recorder's setting
RESPIRATION_RATE_HZ = 50
OPTICAL_RATE_HZ = 250  # the sensor's 100 Hz are interpolated to this, which divides every main rate
ADS1292R_BANDWIDTH = 0.262  # the -3 dB point, as a share of the rate (TI SBAS502B)

_ADC_MV = 3300 / 4096  # at the pin; the amplifier's gain is a setting
_ADS1292R_MV = 2420 / 6 / (1 << 23)  # the reference, over the gain and the range

# A value is a count times `scale`. The recorder's filters take a count divided by 2**`shift`.
Signal = namedtuple(
    "Signal", ("sensor", "kind", "section", "name", "rate_hz", "bits", "unit", "scale", "shift")
)

# More blood lets less light through, so the optical scales are negative: a pulse then rises.
TABLE = (
    Signal(ANALOGUE, "ecg", sections.ECG, "ECG", MAIN_RATE, 16, "mV", _ADC_MV, 0),
    Signal(ADS1292R, "ecg", sections.ECG, "ECG", MAIN_RATE, 24, "mV", _ADS1292R_MV, 4),
    Signal(ANALOGUE, "pulse", sections.PULSE, "Pulse", MAIN_RATE, 16, None, 1, 0),
    Signal(MAX30102, "pulse", sections.PULSE, "Pulse (infrared)", OPTICAL_RATE_HZ, 24, None, -1, 1),
    Signal(ANALOGUE, "respiration", sections.RESPIRATION, "Respiration", RESPIRATION_RATE_HZ, 16, None, 1, 0),
    Signal(ADS1292R, "respiration", sections.RESPIRATION, "Respiration", RESPIRATION_RATE_HZ, 24, None, 1, 0),
    Signal(MAX30102, "pulse", sections.RED, "Pulse (red)", OPTICAL_RATE_HZ, 24, None, -1, 1),
)
ANALOGUE_SIGNALS = [signal for signal in TABLE if signal.sensor == ANALOGUE]


def sensor_of(kind: str, settings: "dict[str, Any]") -> str:
    """Respiration comes from the ECG's front end."""
    return str(settings["pulse_sensor" if kind == "pulse" else "ecg_sensor"])


def chosen(settings: "dict[str, Any]") -> "list[Signal]":
    """Return the signals that these settings record, in the order of their sections."""
    return [
        one
        for one in TABLE
        if one.kind in settings["signals"] and one.sensor == sensor_of(one.kind, settings)
    ]
