"""The corrections in the results and the report: how many there were, and which no longer fit."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cardiorec.core.findings import Columns, Earlier
from cardiorec.core.options import Options
from cardiorec.corrections.entries import ChosenStrip, describe, extent_s
from cardiorec.corrections.file import Corrections
from cardiorec.recording import Recording
from cardiorec.report import parts
from cardiorec.report.parts import Headline, Section, elapsed, times_from

_MOST_ROWS = 200
_MOST_NAMED = 3  # in the warning


@dataclass(frozen=True, eq=False)
class CorrectionFindings:
    stored: Corrections
    misfits: Mapping[int, str]  # the reason, by the correction's place in the file
    outside: Collection[int]  # those of another stretch or person

    @cached_property
    def numbers(self) -> list[int]:
        """The places of those that correct the analysis, which a chosen strip does not."""
        return [at for at, one in enumerate(self.stored.entries) if not isinstance(one, ChosenStrip)]

    @cached_property
    def unfit(self) -> list[int]:
        return [number for number in self.numbers if number in self.misfits]

    @property
    def outside_count(self) -> int:
        return sum(number in self.outside for number in self.numbers)

    @property
    def applied_count(self) -> int:
        return len(self.numbers) - len(self.unfit) - self.outside_count

    def row(self, number: int) -> dict[str, Any]:
        """Its times are the file's own, even where a stretch is analysed."""
        entry = self.stored.entries[number]
        from_s, to_s = extent_s(entry) or (None, None)
        state = "misfit" if number in self.misfits else "outside" if number in self.outside else "applied"
        with times_from(0):
            return {
                "from_s": from_s,
                "to_s": to_s,
                "correction": describe(entry),
                "status": state,
                "reason": self.misfits.get(number, ""),
                "made": entry.made,
            }

    def summary(self) -> dict[str, Any]:
        return {
            "file": self.stored.path.name,
            "sha256": self.stored.sha256,
            "count": len(self.numbers),
            **self._counts(),
            "outside_count": self.outside_count,
            "misfits": [self.row(number) for number in self.unfit],
            "strip_count": len(self.stored.entries) - len(self.numbers),
        }

    def tables(self) -> dict[str, Columns]:
        rows = [self.row(number) for number in self.numbers]
        return {"corrections": {name: [row[name] for row in rows] for name in rows[0]}} if rows else {}

    def features(self) -> dict[str, float | str | None]:
        return self._counts() if self.numbers else {}

    def _counts(self) -> dict[str, float | str | None]:
        return {"applied_count": self.applied_count, "misfit_count": len(self.unfit)}

    def warnings(self) -> list[str]:
        unshown = [
            f"The strip chosen at {_when(row)} is not shown: {row['reason'] or 'it is of another part'}."
            for row in map(self.row, sorted({*self.misfits, *self.outside} - set(self.numbers)))
        ]
        if not (count := len(self.unfit)):
            return unshown
        rows = map(self.row, self.unfit[:_MOST_NAMED])
        named = "; ".join(f"{_when(row)} {row['correction']}: {row['reason']}".strip() for row in rows)
        opening = "One correction no longer fits" if count == 1 else f"{count:,} corrections no longer fit"
        return [f"{opening} ({named}{'; and more' * (count > _MOST_NAMED)}). All stay in the file.", *unshown]


def run(recording: Recording, options: Options, earlier: Earlier) -> None:
    """Corrections come from a person: nothing in a recording gives any."""


def section(findings: CorrectionFindings) -> Section:
    if not (count := len(findings.numbers)):
        return Section("Corrections", [], [])
    others = {"no longer fit": len(findings.unfit), "are for another part": findings.outside_count}
    details = ["made by hand", *(f"{number:,} more {what}" for what, number in others.items() if number)]
    headline = Headline("Corrections", f"{findings.applied_count:,}", "applied", "; ".join(details))
    rows = [
        (_when(row), row["correction"], row["reason"] or row["status"])
        for row in map(findings.row, findings.numbers[:_MOST_ROWS])
    ]
    caption = f"From {findings.stored.path.name}." + " corrections.csv lists them all." * (count > _MOST_ROWS)
    table = parts.ReportTable("Corrections by hand", ("Time", "Correction", "Result"), rows, caption)
    return Section("Corrections", [headline], [table])


def _when(row: Mapping[str, Any]) -> str:
    with times_from(0):
        return "" if row["from_s"] is None else elapsed(row["from_s"])
