"""Pictures of cuff readings. With several people, each figure has a menu that swaps its points."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cardiorec.core.arrays import Floats, Mask, true_runs
from cardiorec.pressure.contours import Ellipse
from cardiorec.pressure.findings import PersonFindings
from cardiorec.pressure.options import CONTOUR_TAIL, DAY_S, Method, PressureOptions, sleep_hours_s
from cardiorec.report.parts import BLACK, BLUE, GREEN, GREY, SKY, VERMILION, Figure

MOST_PEOPLE = 60

Trace = dict[str, Any]

_DRAWN_ELLIPSE: Method = "true-ellipse"  # it scores better than the paper's curve: see docs/accuracy.md
_SECTOR_STEP_DEG = 3
_MOST_NIGHTS = 62
_TAIL_FACTORS = ((10, "dot"), (1, "solid"), (0.1, "dash"))
_WIDEST_TAIL = 0.25
_CURVE_POINTS = 60
_REJECTED = {"mode": "markers", "marker": {"color": VERMILION, "symbol": "x", "size": 9}}
_UNITS = {"heart_rate": "bpm"} | dict.fromkeys(
    ("systolic", "diastolic", "pulse_pressure", "mean_pressure"), "mmHg"
)
_NOTHING = np.empty(0)


def pressure_figures(people: Sequence[PersonFindings], options: PressureOptions) -> list[Figure]:
    """The day's chart, and then those that explain the screening."""
    people = people[:MOST_PEOPLE]
    timed = all(
        one.time_s is not None and np.isfinite(one.time_s[one.readings.measured]).all() for one in people
    )
    contour: Method = _DRAWN_ELLIPSE if options.method in ("neighbours", "limits") else options.method
    ellipse = contour if contour.endswith("ellipse") else _DRAWN_ELLIPSE
    tail = CONTOUR_TAIL if options.tail is None or options.method == "neighbours" else options.tail
    drawn = [
        _for_everyone(people, lambda person: _day_chart(person, options, timed)),
        _for_everyone(people, lambda person: _scatter(person, options, contour, tail)),
    ]
    if any(ellipse in person.contours for person in people):
        drawn.append(_for_everyone(people, lambda person: _sectors(person, options, ellipse)))
        drawn.append(_for_everyone(people, lambda person: _radii(person, options, ellipse, tail)))
    return drawn


def monitoring_figures(person: PersonFindings, options: PressureOptions) -> list[Figure]:
    """Return a close view of the monitored readings, if home readings would crowd them."""
    if person.unscreened.home is None or person.source.times is None:
        return []
    figure, times = _day_chart(person, options, timed=True), person.source.times[person.monitored]
    edges = [str(times.min() - np.timedelta64(20, "m")), str(times.max() + np.timedelta64(20, "m"))]
    layout = {**figure.layout, "xaxis": {**figure.layout["xaxis"], "range": edges}}
    data = [trace for trace in figure.data if len(trace["x"])]
    return [replace(figure, title="The monitored readings", data=data, layout=layout)]


def overview_figure(people: Sequence[PersonFindings]) -> Figure:
    """Return a plot of each person's mean systolic and diastolic pressure."""
    names = [person.source.person for person in people]
    data = [
        {
            "x": names,
            "y": [getattr(person, summary).whole[f"{side}_mean_mmhg"] for person in people],
            "name": name or side.capitalize(),
            "showlegend": not name or side == "systolic",
            "mode": "markers",
            "marker": marker or {"color": colour, "symbol": symbol, "size": 8},
        }
        for summary, name, marker in (
            ("screened", "", None),
            ("unscreened", "Without screening", {"color": BLACK, "symbol": "line-ew-open", "size": 14}),
        )
        for side, colour, symbol in (("systolic", BLUE, "circle"), ("diastolic", SKY, "square"))
    ]
    return Figure("Mean pressure of each person", data, "Person", "mmHg", {"xaxis": {"type": "category"}})


def _for_everyone(people: Sequence[PersonFindings], draw: Callable[[PersonFindings], Figure]) -> Figure:
    """Every person's figure has the same traces, some perhaps empty."""
    drawn = [draw(person) for person in people]
    if len(drawn) == 1:
        return replace(drawn[0], data=[trace for trace in drawn[0].data if len(trace["x"])])
    rescale = {"xaxis.autorange": True, "yaxis.autorange": True}
    buttons = [
        {
            "label": f"Person {person.source.person}",
            "method": "update",
            "args": [{axis: [trace[axis] for trace in figure.data] for axis in "xy"}, rescale],
        }
        for person, figure in zip(people, drawn, strict=True)
    ]
    menu = {"buttons": buttons, "x": 0, "xanchor": "left", "y": 1.02, "yanchor": "bottom", "pad": {"b": 2}}
    legend = {"y": 0, "yref": "container", "yanchor": "bottom"}
    layout = {**drawn[0].layout, "updatemenus": [menu], "legend": legend}
    return replace(drawn[0], layout=layout, height_px=drawn[0].height_px + 60)


def _day_chart(person: PersonFindings, options: PressureOptions, timed: bool) -> Figure:
    readings, rejected = person.readings, person.rejected_by(person.method)
    kept = ~person.screening.rejected
    place = (
        person.time_s
        if timed and person.time_s is not None
        else np.arange(1.0, len(kept) + 1, dtype=np.float64)
    )

    def shown(places: Floats) -> Any:
        if not timed or person.source.times is None:
            return places
        midnight = np.nanmin(person.source.times).astype("datetime64[D]")
        return midnight + places.astype("timedelta64[s]")

    def line(values: Floats, name: str, colour: str, symbol: str, dash: str = "solid") -> Trace:
        drawn = kept & np.isfinite(values)
        style = {
            "line": {"color": colour, "width": 1.3, "dash": dash},
            "marker": {"size": 5, "symbol": symbol},
        }
        return {"x": shown(place[drawn]), "y": values[drawn], "name": name, "mode": "lines+markers", **style}

    nights = _nights(person, place, timed)
    shade = {
        "x": shown(np.repeat(nights.ravel(), 2)),
        "y": np.tile([0.0, 1, 1, 0], len(nights)),
        "yaxis": "y2",
    }
    limit_places, limits_mmhg = _limit_lines(person, options, place, nights)
    pressures = np.column_stack([readings.systolic, readings.diastolic])[rejected].ravel()
    data = [
        {
            **shade,
            "name": "Night",
            "mode": "none",
            "fill": "toself",
            "fillcolor": "rgba(70,90,140,0.12)",
            "hoverinfo": "skip",
        },
        line(readings.systolic, "Systolic", BLUE, "circle"),
        line(readings.diastolic, "Diastolic", SKY, "square"),
        line(readings.heart_rate, "Heart rate", GREEN, "diamond-open", "dot"),
        {"x": shown(np.repeat(place[rejected], 2)), "y": pressures, "name": "Rejected pressure", **_REJECTED},
        {
            "x": shown(place[rejected]),
            "y": readings.heart_rate[rejected],
            "name": "Rejected heart rate",
            "mode": "markers",
            "marker": {"color": VERMILION, "symbol": "diamond-open", "size": 8},
        },
        {
            "x": shown(limit_places),
            "y": limits_mmhg,
            "name": "Limits",
            "mode": "lines",
            "line": {"color": BLACK, "width": 1, "dash": "dash"},
        },
    ]
    clock = {} if person.source.dates_known else {"tickformat": "%H:%M", "hoverformat": "%H:%M"}
    layout = {
        "xaxis": {"type": "date", **clock} if timed else {},
        "yaxis2": {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True},
    }
    return Figure("The readings", data, "" if timed else "Reading", "mmHg or bpm", layout, height_px=340)


def _limit_lines(
    person: PersonFindings, options: PressureOptions, place: Floats, nights: Floats
) -> tuple[Floats, Floats]:
    """Return the systolic and the diastolic limit, which step down for each night, as one broken line."""
    if person.sleep.asleep is None or not np.isfinite(place).any():
        return _NOTHING, _NOTHING
    places = np.concatenate([[np.nanmin(place)], np.repeat(nights.ravel(), 2), [np.nanmax(place)] * 2])
    lines = [
        [day, *[day, night, night, day] * len(nights), day, np.nan]
        for day, night in zip(options.day_load_mmhg, options.night_load_mmhg, strict=True)
    ]
    return np.tile(places, 2), np.ravel(lines)


def _nights(person: PersonFindings, place: Floats, timed: bool) -> Floats:
    """Rows of start and end: by the clock if it set them, else halfway to the readings by day."""
    known: Mask = np.isfinite(place)
    if person.sleep.asleep is None or not known.any():
        return np.empty((0, 2))
    place = place[known]
    if timed and person.sleep.hours:
        start_s, length_s = sleep_hours_s(person.sleep.hours)
        shaded = place if np.ptp(place) < _MOST_NIGHTS * DAY_S else place[person.monitored[known]]
        days = np.union1d(shaded // DAY_S - 1, shaded // DAY_S)
        nights = np.clip(start_s + DAY_S * days[:, None] + [0, length_s], place.min(), place.max())
        return np.asarray(nights[nights[:, 1] > nights[:, 0]], np.float64)
    edges = np.concatenate([place[:1], (place[1:] + place[:-1]) / 2, place[-1:]])
    return edges[true_runs(person.sleep.asleep[known])]


def _scatter(person: PersonFindings, options: PressureOptions, method: Method, tail: float) -> Figure:
    x, y = (person.readings.column(name) for name in options.columns)
    kept, rejected = ~person.screening.rejected, person.rejected_by(person.method)
    data: list[Trace] = [
        {"x": x[kept], "y": y[kept], "name": "Kept", "mode": "markers", "marker": {"color": BLUE, "size": 6}},
        {"x": x[rejected], "y": y[rejected], "name": "Rejected", **_REJECTED},
    ]
    contour = person.contours.get(method)
    for factor, dash in _TAIL_FACTORS:
        share = float(np.clip(factor * tail, 1e-9, _WIDEST_TAIL))
        outline = contour.outline(tail=share) if contour else (_NOTHING, _NOTHING)
        style = {
            "mode": "lines",
            "line": {"color": BLACK if factor == 1 else GREY, "width": 1.2, "dash": dash},
        }
        data.append({"x": outline[0], "y": outline[1], "name": f"{100 * share:g}%", **style})
    caption = f"The {method.replace('-', ' ')}, for three tail shares, where the readings allow a fit."
    if options.method != method:
        caption += " The method used sees more than these two values, so its verdicts can differ."
    x_title, y_title = (
        ", ".join([name.replace("_", " ").capitalize(), *filter(None, [_UNITS.get(name)])])
        for name in options.columns
    )
    return Figure("Scatter plot and contours", data, x_title, y_title, {}, caption, True, 360)


def _sectors(person: PersonFindings, options: PressureOptions, method: Method) -> Figure:
    angles_deg = measured = polar = true = _NOTHING
    if isinstance(ellipse := person.contours.get(method), Ellipse):
        degrees = np.arange(0, 361, _SECTOR_STEP_DEG)
        angles_deg, measured = degrees.astype(np.float64), ellipse.sector_radii[degrees % 360]
        polar, true = (
            replace(ellipse.shape, is_true_ellipse=is_true).reach(np.radians(angles_deg))
            for is_true in (False, True)
        )
    data = [
        {"x": angles_deg, "y": radii, "name": name, "mode": "lines", "line": {"width": 1.3, **line}}
        for name, radii, line in (
            ("Sectors", measured, {"color": BLUE, "shape": "hvh"}),
            ("True ellipse", true, {"color": BLACK}),
            ("Second harmonic", polar, {"color": GREY, "dash": "dash"}),
        )
    ]
    if method == "quantile-ellipse":
        radius = f"the {options.quantile:g} quantile of its readings' radii"
    else:
        radius = (
            f"a root of its moment of order {options.moment}" if options.moment else "the root of its count"
        )
    caption = (
        f"A sector {2 * options.half_width_deg:g}° wide turns about the medians, and its radius is {radius}. "
        "The long axis lies where the fitted curves peak."
    )
    layout = {"xaxis": {"dtick": 45}, "yaxis": {"rangemode": "tozero"}}
    x_title = f"Angle from the {options.columns[0].replace('_', ' ')} axis, °"
    return Figure(
        "Sector radius by angle", data, x_title, "Radius, in long half-axes", layout, caption, True, 360
    )


def _radii(person: PersonFindings, options: PressureOptions, method: Method, tail: float) -> Figure:
    radii = curve = fitted = cut = _NOTHING
    if isinstance(ellipse := person.contours.get(method), Ellipse):
        x, y = (person.readings.column(name)[person.screening.plausible] for name in options.columns)
        radii = ellipse.reduced_radii(x, y)
        radii, cut = np.sort(radii[np.isfinite(radii)]), np.full(2, ellipse.weibull.radius(tail))
        curve = np.linspace(0, 1.05 * max(radii[-1], cut[0]), _CURVE_POINTS)
        fitted = 100 * ellipse.weibull.share_beyond(curve)
    shares = np.linspace(100, 0, len(radii), endpoint=False)
    data = [
        {
            "x": radii,
            "y": shares,
            "name": "Readings",
            "mode": "markers",
            "marker": {"color": BLUE, "size": 6},
        },
        {
            "x": curve,
            "y": fitted,
            "name": "Weibull fit",
            "mode": "lines",
            "line": {"color": BLACK, "width": 1.2},
        },
        {
            "x": cut,
            "y": np.linspace(0, 100, len(cut)),
            "name": f"Cut at {100 * tail:g}%",
            "mode": "lines",
            "line": {"color": VERMILION, "width": 1.2, "dash": "dash"},
        },
    ]
    caption = (
        f"Radii after the {method.replace('-', ' ')} is stretched to a circle; fitted by {options.weibull}."
    )
    return Figure(
        "Distance from the centre",
        data,
        "Reduced radius",
        "Readings this far or more, %",
        {},
        caption,
        True,
        360,
    )
