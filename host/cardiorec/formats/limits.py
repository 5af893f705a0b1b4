"""The largest input that is read. Claims beyond these are refused before anything is allocated."""

from cardiorec.core.errors import InputError

MOST_CHANNELS = 512
HIGHEST_RATE_HZ = 100_000
LONGEST_DAYS = 90
MOST_SAMPLES = 10**10  # in one channel: two weeks at 8 kHz
LARGEST_RECORD_BYTES = 2**26  # an EDF data record, or a WFDB frame
LARGEST_HEADER_BYTES = 2**22
MOST_RECORDS = 99_999_999  # as many as an EDF header can state
MOST_SEGMENTS = 50_000
MOST_NOTES = 5_000_000

# Tables are held in memory.
LARGEST_TEXT_BYTES = 2**32
LONGEST_LINE_CHARACTERS = 2**23
LARGEST_WORKBOOK_BYTES = 2**29  # unpacked
MOST_COLUMNS = 2048
MOST_TEXT_CELLS = 500_000_000
MOST_SHEET_CELLS = 20_000_000

DAY_S = 86_400


def check_limit(what: str, claimed: float, limit: float) -> None:
    if not claimed <= limit:
        raise InputError(f"{what} is {claimed:,.12g}, over the limit of {limit:,}")


def check_duration(duration_s: float) -> None:
    check_limit("the length in days", round(duration_s / DAY_S, 2), LONGEST_DAYS)


def check_signal(rate_hz: float, sample_count: float) -> None:
    check_limit("the sampling rate in Hz", rate_hz, HIGHEST_RATE_HZ)
    check_limit("the number of samples in a channel", sample_count, MOST_SAMPLES)
    check_duration(sample_count / rate_hz)
