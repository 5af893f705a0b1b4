"""Hold the tables of docs/accuracy.md and the README to what the scoring tools print.

    python tools/lint/check_figures.py [--data FOLDER [--only TEXT]]

Each table stands under a block of commands, and docs/accuracy-transcript.txt keeps what they printed. Every
figure of a table must be in its own commands' transcript, and every figure in the README's tables must be in
one of those tables. Whether a figure stands in the right cell is not checked.

With --data the commands run again, the transcript is rewritten, and each line that changed is shown.
"""

import argparse
import difflib
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGE, TRANSCRIPT = ROOT / "docs/accuracy.md", ROOT / "docs/accuracy-transcript.txt"
END_OF_SCORES = "\n## Running the commands"  # the data sets follow, and times, which differ from run to run
NUMBER = re.compile(r"(?<![\w.])\d+(?:\.\d+)?")

Transcript = dict[str, str]  # what each command printed


def blocks(page: str) -> Iterator[tuple[list[str], str]]:
    """Yield each block of commands, with the text from there to the next block or heading."""
    for part in re.split(r"^(?=#|```text)", page.partition(END_OF_SCORES)[0], flags=re.MULTILINE):
        yield re.findall(r"^python tools/(?!lint/).*", part, re.MULTILINE), part


def figures(text: str) -> Iterator[tuple[str, str]]:
    """Yield each number of the tables with its row's name. Headings and first columns hold no figures."""
    for table in re.findall(r"^\|[-|]+\n((?:\|.*\n)+)", text, re.MULTILINE):
        for row in table.splitlines():
            _, name, *cells = row.split("|")
            if any(NUMBER.match(cell.strip().lstrip("*−+")) for cell in cells):
                yield from ((name.strip(), number) for number in NUMBER.findall(" ".join(cells)))


def missing(text: str, printed: Iterable[str]) -> Iterator[str]:
    """Name the figures to which no printed number rounds."""
    values = [float(number) for number in printed]
    for name, figure in figures(text):
        half_step = 0.5 / 10 ** len(figure.partition(".")[2]) + 1e-9
        if not any(abs(value - float(figure)) <= half_step for value in values):
            yield f"{figure} in the row '{name}'"


def faults(page: str, readme: str, transcript: Transcript) -> Iterator[str]:
    for commands, text in blocks(page):
        yield from (f"The transcript lacks {one}" for one in commands if one not in transcript)
        printed = NUMBER.findall(" ".join(transcript.get(one, "") for one in commands))
        yield from (f"{PAGE.name}: its commands do not print {one}" for one in missing(text, printed))
    shown = [figure for _, text in blocks(page) for _, figure in figures(text)]
    yield from (f"README.md: {PAGE.name} does not have {one}" for one in missing(readme, shown))


def read_transcript() -> Transcript:
    _, *parts = re.split(r"^\$ (.*)\n", TRANSCRIPT.read_text(encoding="utf-8"), flags=re.MULTILINE)
    return dict(zip(parts[::2], map(str.strip, parts[1::2]), strict=True))


def write_transcript(transcript: Transcript, commands: Iterable[str]) -> None:
    parts = (f"$ {one}\n{transcript[one]}".strip() for one in commands if one in transcript)
    TRANSCRIPT.write_text("\n\n".join(parts) + "\n", encoding="utf-8")


def rerun(commands: list[str], only: str, data: Path) -> None:
    transcript = read_transcript()
    with tempfile.TemporaryDirectory() as folds:
        places = {"python": sys.executable, "FOLDER": str(data.resolve()), "FOLDS": folds}
        for command in (one for one in commands if only in one):
            print(f"$ {command}", flush=True)
            words = [places.get(word, word) for word in command.split()]
            run = subprocess.run(words, cwd=ROOT, check=True, stdout=subprocess.PIPE, encoding="utf-8")
            before, transcript[command] = transcript.get(command, ""), run.stdout.strip()
            for line in difflib.ndiff(before.splitlines(), transcript[command].splitlines()):
                if line[0] in "+-":
                    print(line)
            write_transcript(transcript, commands)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, help="the folder of public recordings")
    parser.add_argument("--only", default="", help="run just the commands that hold this text")
    options = parser.parse_args()
    page, readme = (path.read_text(encoding="utf-8") for path in (PAGE, ROOT / "README.md"))
    if options.data:
        commands = list(dict.fromkeys(one for block, _ in blocks(page) for one in block))
        if not any(options.only in one for one in commands):
            parser.error(f"no command of {PAGE.name} holds '{options.only}'")
        rerun(commands, options.only, options.data)
    sys.exit("\n".join(faults(page, readme, read_transcript())) or None)


if __name__ == "__main__":
    main()
