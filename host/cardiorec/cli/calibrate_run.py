"""Fitting each group of a calibration, and telling the user how it went."""

from collections.abc import Sequence

import numpy as np
import typer

from cardiorec.core.errors import InputError, NotMeasurableError
from cardiorec.exercise.calibration import Calibration, fit_group
from cardiorec.formats.calibration import ReferenceTests


def fit_groups(tests: ReferenceTests, age_cuts_years: Sequence[int]) -> Calibration:
    if tests.incomplete_count:
        typer.echo(f"Rows left out for an empty cell: {tests.incomplete_count}")
    bands, groups = np.searchsorted(age_cuts_years, tests.age_years, side="right"), []
    for sex, band in sorted(set(zip(tests.sex.tolist(), bands.tolist(), strict=True))):
        rows = (tests.sex == sex) & (bands == band)
        ages_years = tests.age_years[rows]
        name = f"{sex}, {ages_years.min() // 1:g} to {ages_years.max() // 1:g} years"
        try:
            group = fit_group(sex, ages_years, tests.bends[rows], tests.reference[rows])
        except NotMeasurableError as reason:
            typer.echo(f"{name}: not fitted, {reason}")
            continue
        groups.append(group)
        typer.echo(
            f"{name}, {group.test_count} tests: alpha {group.alpha:.3f} ± {group.alpha_error:.3f}, "
            f"beta {group.beta:.3f} ± {group.beta_error:.3f}, "
            f"residual {group.residual_per_min:.1f} a minute, "
            f"F(2, {group.test_count - 3}) = {group.f_statistic:.1f}, p = {group.p_value:.2g}"
        )
    if not groups:
        raise InputError("no group could be fitted")
    return Calibration(tuple(groups))
