"""Logs from a serial monitor: lines such as `12:01:02.040 -> red=118000, ir=130999`, made into a table.

The stamps of the Arduino IDE (`12:01:02.040 -> `) and of other terminals are the time. Values may be bare or
named, on one line or on several: `red=118000, ir=130999`, `>ecg:512`, `IR[130999]`. `!` is a sample with the
leads off. Start-up messages are left out, with a warning.
"""

from collections import Counter
from dataclasses import dataclass, field

from cardiorec.core.text import lazy_pattern
from cardiorec.formats.reading import MOST_CHANNELS, Reading
from cardiorec.formats.table.cells import LEADS_OFF_WORDS
from cardiorec.formats.table.grid import is_value

# As the Arduino IDE, PlatformIO, Tera Term and Android's serial terminals stamp a line.
_STAMP = lazy_pattern(
    r"\[((?:[\d-]{10} )?\d\d:\d\d:\d\d[.:]\d+)\] ?|(\d\d:\d\d:\d\d[.:]\d+)(?: -?> ?| (?=[^\W\d_]))"
)
# "red=118000", the Serial Plotter's "ecg:512", Teleplot's ">ecg:512", and SparkFun's "IR[131004]".
_PAIR = lazy_pattern(
    r"""(?<![\w.])([^\W\d]\w{0,30}(?: [^\W\d]\w{0,30})?(?: ?\(\w{1,8}\))?)["']? ?[=:\[] {0,8}"""
    r"([-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?|nan)(?![\d:/-]|\.\d)(?: ?(?:bpm|BPM|m[sV]|%)\b(?! ?[=:]))?"
)
_SAMPLE_LINES = 400  # the last of the head, past what a board prints as it starts
_LONGEST_LINE = 2000  # characters
_FEWEST_REPEATS = 5  # a name on fewer lines belongs to a message, or to a line that was cut


@dataclass
class SerialLog:
    is_stamped: bool
    names: list[str]  # empty where the lines hold bare values
    width: int  # the values in a row
    has_arrow: bool = False  # before bare values it counts as column 2, unless the user means a value by that
    _left_out: list[int] = field(default_factory=list)
    _line_count: int = 0

    @classmethod
    def recognise(cls, head: str, reading: Reading) -> "SerialLog | None":
        """Return a reader for the lines if the text is a serial monitor's log, or else None."""
        sample = [_split_stamp(line) for line in head.split("\n")[-_SAMPLE_LINES:] if line.strip()]
        is_stamped = 2 * sum(bool(stamp) for stamp, _ in sample) > len(sample)
        labelled = [pairs for _, text in sample if (pairs := _pairs(text))]
        counts = Counter(name for pairs in labelled for name in pairs)
        names = [name for name, count in counts.items() if count >= _FEWEST_REPEATS][:MOST_CHANNELS]
        if names and 2 * len(labelled) > len(sample):
            return cls(is_stamped, names, len(names))
        widths = Counter(len(values) for _, text in sample if is_stamped and (values := _bare_values(text)))
        if 2 * widths.total() <= len(sample):
            return None
        chosen = [str(one) for choices in reading.options.chosen_channels.values() for one in choices]
        return cls(True, [], widths.most_common(1)[0][0], has_arrow=" -> " in head and "2" not in chosen)

    @property
    def header(self) -> str:
        front = ["time"] * self.is_stamped + [""] * self.has_arrow
        numbered = [f"column {len(front) + place + 1}" for place in range(self.width)]
        return "\t".join(front + (self.names or numbered)) + "\n"

    def as_table(self, block: str) -> str:
        """Return a line of cells, or an empty one, for each line of the block."""
        rows: list[list[str]] = []
        row: list[str] = []
        first = self.is_stamped + self.has_arrow
        for line in block.split("\n")[:-1]:
            self._line_count += 1
            stamp, text = _split_stamp(line)
            values = self._values(text)
            if not values or (self.is_stamped and not stamp):
                self._left_out += [self._line_count] if text else []
                rows.append([])
                continue
            # Some sketches print each value of a sample on a line of its own.
            if not row or any(row[first + place] for place in values):
                row = [stamp] * self.is_stamped + [""] * (self.has_arrow + self.width)
                rows.append(row)
            else:
                rows.append([])
            for place, value in values.items():
                row[first + place] = value
        return "".join("\t".join(cells) + "\n" for cells in rows)

    def _values(self, text: str) -> dict[int, str]:
        if text.casefold() in LEADS_OFF_WORDS:
            return dict.fromkeys(range(self.width), "!")
        if self.names:
            pairs = _pairs(text)
            return {place: pairs[name] for place, name in enumerate(self.names) if name in pairs}
        values = _bare_values(text)
        return dict(enumerate(values)) if len(values) == self.width else {}

    def warn_of_left_out(self, reading: Reading) -> None:
        if self._left_out:
            reading.warn(
                f"Messages and broken lines of the log were left out: {len(self._left_out)}, "
                f"the first on line {self._left_out[0]}."
            )


def _split_stamp(line: str) -> tuple[str, str]:
    line = line[:_LONGEST_LINE].replace("\u00a0", " ").strip().strip('"')
    if not (stamp := _STAMP.match(line)):
        return "", line
    clock = stamp[1] or stamp[2]
    return ".".join(clock.rsplit(":", 1)) if "." not in clock else clock, line[stamp.end() :].strip()


def _pairs(text: str) -> dict[str, str]:
    """Return the named values of a line that holds little else."""
    found = list(_PAIR.finditer(text))
    is_mostly_pairs = 2 * sum(len(pair[0]) for pair in found) > len(text) and not text[:1].isdecimal()
    return {pair[1]: pair[2] for pair in found} if is_mostly_pairs else {}


def _bare_values(text: str) -> list[str]:
    cells = text.replace(",", " ").replace(";", " ").split()
    return cells if all(map(is_value, cells)) else []
