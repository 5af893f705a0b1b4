"""A ranking of features, as text for the terminal and as a table."""

from collections.abc import Sequence

from cardiorec.core.findings import Table
from cardiorec.pulse.ranking import FOLDS, SHUFFLES, Ranking
from cardiorec.report.parts import cell_text

_FEATURES_SHOWN = 10
_CHANCE_P = 0.05


def ranking_table(ranking: Ranking) -> Table:
    return {
        "feature": ranking.features,
        "separation": ranking.separation,
        "p": ranking.feature_p,
        "in_rule": [name in ranking.rule.features for name in ranking.features],
    }


def ranking_lines(ranking: Ranking) -> list[str]:
    return [*_best_features(ranking), "", *_rule(ranking), "", *_accuracy(ranking)]


def _best_features(ranking: Ranking) -> list[str]:
    best = list(zip(ranking.features, ranking.separation, ranking.feature_p, strict=True))[:_FEATURES_SHOWN]
    lines = [f"The best {len(best)} of {len(ranking.features)} features (p allows for trying them all):"]
    rows = [[name, f"{separation:.2f}", f"{p:.3f}"] for name, separation, p in best]
    lines += _aligned([["", "separation", "p"], *rows])
    if ranking.left_out:
        lines.append(f"Left out as constant or mostly missing: {len(ranking.left_out)}")
    return lines


def _rule(ranking: Ranking) -> list[str]:
    rule = ranking.rule
    rows = [
        [name, *map(cell_text, centres), cell_text(spread)]
        for name, centres, spread in zip(rule.features, rule.centres.T, rule.spreads, strict=True)
    ]
    heading = "Rule: take the group with the least sum of ((value - centre) / spread)^2. The centres:"
    return [heading, *_aligned([["", *rule.groups, "spread"], *rows])]


def _accuracy(ranking: Ranking) -> list[str]:
    groups = ranking.rule.groups
    rows = [[name, *map(str, counts)] for name, counts in zip(groups, ranking.confusion, strict=True)]
    lines = [
        f"On rows that the rule had not seen ({FOLDS} folds, features chosen anew in each):",
        *_aligned([["true \\ given", *groups, "not placed"], *rows]),
        f"Balanced accuracy: {ranking.accuracy:.0%}",
        f"With shuffled labels: {ranking.shuffled_accuracy:.0%} "
        f"(mean of {SHUFFLES} shuffles; p = {ranking.accuracy_p:.3f})",
    ]
    if ranking.accuracy_p > _CHANCE_P:
        lines.append("The rule does no better than chance could.")
    return lines


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join(["", row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in rows]
