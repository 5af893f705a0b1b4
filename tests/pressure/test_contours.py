import math

import numpy as np
import pytest

from cardiorec import CardiorecError
from cardiorec.core.errors import InputError
from cardiorec.pressure import fit_contour
from cardiorec.pressure.contours import Shape, fit_weibull, projected_deviations

TABLE_1A = [12.08, 12.06, 11.97, 11.79, 11.57, 11.31, 11.05, 10.82, 10.65]
TABLE_1A += [10.56, 10.58, 10.69, 10.88, 11.12, 11.38, 11.64, 11.85, 12.00]
TABLE_1B = [9.83, 10.88, 11.93, 12.87, 13.62, 14.11, 14.33, 14.25, 13.89]
TABLE_1B += [13.26, 12.41, 11.40, 10.33, 9.33, 8.56, 8.19, 8.32, 8.92]
ELLIPSES = ["quantile-ellipse", "ratio-ellipse", "moment-ellipse", "true-ellipse"]
METHODS = ["corridor", "tilted-corridor", *ELLIPSES]


def cloud(count, tilt_deg=30, axis_ratio=1.6, seed=0):
    along, across = np.random.default_rng(seed).normal(size=(2, count))
    points = (75 + 80j) + 7 * (axis_ratio * along + 1j * across) * np.exp(1j * math.radians(tilt_deg))
    return points.real, points.imag


@pytest.mark.parametrize(
    ("covariance", "table", "narrow_deg"),
    [([[145.82, 2.16], [2.16, 111.65]], TABLE_1A, 90), ([[96.57, 56.91], [56.91, 175.83]], TABLE_1B, 150)],
)
def test_the_papers_table_of_deviations(covariance, table, narrow_deg):
    assert projected_deviations(np.array(covariance), np.arange(0, 180, 10)) == pytest.approx(
        table, abs=0.011
    )
    points = np.array(cloud(70))
    white = np.linalg.solve(np.linalg.cholesky(np.cov(points)), points)
    corridor = fit_contour(*np.linalg.cholesky(covariance) @ white, method="tilted-corridor")
    assert corridor.tilt_deg + 90 == narrow_deg
    assert corridor.long_deviation / corridor.axis_ratio == pytest.approx(min(table), abs=0.01)


@pytest.mark.parametrize(
    ("harmonics", "axis_ratio", "tilt_deg"),
    [((11, 2.3, -0.3), 1.53, -4), ((3, 0.21, -0.46), 1.4, -33), ((23, 5.7, -3.4), 1.82, -15.3)],
)
def test_the_papers_harmonics_with_the_sign_that_it_loses(harmonics, axis_ratio, tilt_deg):
    shape = Shape.of_harmonics(*harmonics)
    assert shape.axis_ratio == pytest.approx(axis_ratio, abs=0.011)
    assert math.degrees(shape.tilt) == pytest.approx(tilt_deg, abs=0.4)


def test_the_quartile_fit_has_the_papers_constants():
    weibull = fit_weibull(np.array([1.0, 7, 13, 22, 50]), "quartiles")
    alpha = 1.57253 / math.log(22 / 7)
    assert weibull.shape == pytest.approx(alpha, abs=1e-5)
    assert weibull.log_rate == pytest.approx(-0.428593 - alpha * math.log(7 * 13 * 22) / 3, abs=1e-4)


@pytest.mark.parametrize("fit", ["quartiles", "regression"])
def test_both_fits_recover_a_known_weibull_law(fit):
    weibull = fit_weibull(np.random.default_rng(0).weibull(1.4, 50_000) * 0.0183 ** (-1 / 1.4), fit)
    assert [weibull.shape, math.exp(weibull.log_rate)] == pytest.approx([1.4, 0.0183], rel=0.04)
    assert weibull.radius(0.01) == pytest.approx((-math.log(0.01) / 0.0183) ** (1 / 1.4), rel=0.02)


@pytest.mark.parametrize("tilt_deg", [-70, -30, 30, 70])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "tilted-corridor"},
        {"method": "quantile-ellipse"},
        *({"method": method, "moment": moment} for method in ELLIPSES[1:] for moment in (0, 1, 2)),
    ],
)
def test_a_known_tilt_of_either_sign_is_recovered(tilt_deg, options):
    contour = fit_contour(*cloud(6000, tilt_deg), **options)
    assert contour.tilt_deg == pytest.approx(tilt_deg, abs=7)
    assert contour.axis_ratio == pytest.approx(1.6, rel=0.13)


@pytest.mark.parametrize("weibull", ["quartiles", "regression"])
@pytest.mark.parametrize("method", ELLIPSES)
def test_an_ellipse_rejects_about_its_tail_of_a_clean_cloud(method, weibull):
    points = cloud(20_000)
    contour = fit_contour(*points, method=method, weibull=weibull)
    for tail in (0.01, 0.05):
        assert contour.outside(*points, tail=tail).mean() == pytest.approx(tail, rel=0.3)


@pytest.mark.parametrize(("method", "tilt_deg"), [("corridor", 0), ("tilted-corridor", -30)])
def test_a_corridor_cuts_its_tail_off_each_of_four_sides(method, tilt_deg):
    points = cloud(50_000, tilt_deg)
    assert fit_contour(*points, method=method).outside(*points).mean() == pytest.approx(1 - 0.98**2, rel=0.06)


def test_the_true_ellipse_has_the_papers_axes_and_no_waist():
    points = cloud(20_000, axis_ratio=3)
    paper, true = (fit_contour(*points, method=method) for method in ELLIPSES[2:])
    assert (true.centre, true.tilt_deg, true.axis_ratio) == (paper.centre, paper.tilt_deg, paper.axis_ratio)
    x, y = true.outline()
    turned = (x + 1j * y - complex(*true.centre)) / np.exp(1j * math.radians(true.tilt_deg))
    assert np.hypot(turned.real, true.axis_ratio * turned.imag) == pytest.approx(true.weibull.radius(0.01))

    def is_convex(contour):
        steps = np.diff([1, 1j] @ np.array(contour.outline()))
        return (np.angle(steps[1:] / steps[:-1]) > 0).all()

    assert is_convex(true)
    assert not is_convex(paper)


@pytest.mark.parametrize("method", ELLIPSES)
def test_the_sectors_radii_follow_the_fitted_shape(method):
    contour = fit_contour(*cloud(20_000), method=method)
    assert contour.sector_radii == pytest.approx(contour.shape.reach(np.radians(np.arange(360))), abs=0.08)


@pytest.mark.parametrize("method", METHODS)
def test_the_drawn_outline_is_the_boundary_that_decides(method):
    contour = fit_contour(*cloud(80), method=method)
    centre = np.array(contour.centre)[:, None]
    offsets = np.array(contour.outline(tail=0.03)) - centre
    assert contour.outside(*centre + 1.001 * offsets, tail=0.03).all()
    assert not contour.outside(*centre + 0.999 * offsets, tail=0.03).any()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_empty_sectors_ties_and_missing_points_do_no_harm(method, seed):
    x, y = np.round(np.array(cloud(25, axis_ratio=2.5, seed=seed)) / 3)
    x[0] = np.nan
    contour = fit_contour(x, y, method=method)
    assert contour.outside([np.nan, *contour.centre[:1], 900], [1, contour.centre[1], 0]).tolist() == [
        False,
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (*cloud(14), "needs 15"),
        (np.full(30, 60), np.arange(30), "line"),
        (np.arange(30), np.arange(30) / 3, "line"),
    ],
)
def test_a_cloud_without_a_contour_gives_the_reason(x, y, message):
    with pytest.raises(CardiorecError, match=message):
        fit_contour(x, y)


@pytest.mark.parametrize(
    "options",
    [{"method": "circle"}, {"quantile": 80}, {"moment": -1}, {"half_width_deg": 0}, {"weibull": "eye"}],
)
def test_a_bad_option_is_quoted(options):
    with pytest.raises(InputError, match=str(*options.values())):
        fit_contour(*cloud(30), **options)
