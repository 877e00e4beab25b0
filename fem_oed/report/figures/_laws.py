"""Materials' laws: as a fit found them, or as they are given."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_oed.estimation import FitOutcome
from fem_oed.expressions import BARE, field_of, parse_unit
from fem_oed.problem import PdeProblem, field_along, law_values, names_in, potential_span
from fem_oed.report.export import tables
from fem_oed.report.figures._fit import require_fit
from fem_oed.report.figures._style import (
    BLUE,
    GREY,
    SMALL,
    NothingToDraw,
    label,
    legend,
    panels,
    plain,
    shown,
)
from fem_oed.report.text.typeset import in_words
from fem_oed.report.text.units import Display
from fem_oed.study import only_plan

_POINTS = 60
_MOST_LAWS = 8
_NORMAL_95 = 1.96
_NUDGE = 1e-3  # of a standard deviation
_LEAST_SPAN = 0.02  # of the field's value, where the experiment does not tell how far it moved
_DECADES = 100  # a law that spans this ratio gets a logarithmic axis
_NEAR_SATURATION = np.geomspace(1e-5, 0.1, _POINTS)
_USUAL_TEMPERATURES = np.linspace(263.15, 313.15, 11)


def laws(result: FitOutcome) -> Figure:
    """Each law that holds an estimated parameter, with its 95 % band, over the states that were measured or imposed."""
    require_fit(result)
    found: dict[tuple[str, ...], tuple[PdeProblem, str, str, dict[str, str]]] = {}
    for number, problem in enumerate(result.problems, start=1):
        names = _estimated(result, problem, number)
        for region, material in problem.materials.items():
            for key in () if region in problem.sheets else material.laws:
                if used := {
                    own: name
                    for own, name in names.items()
                    if own in names_in(problem, region, key)
                }:
                    found.setdefault(
                        (problem.material_of[region], key, *used.values()),
                        (problem, region, key, names),
                    )
    if not found:
        raise NothingToDraw("no material's law holds an estimated parameter")
    figure, views = panels(min(len(found), _MOST_LAWS), 1.75)
    for axes, law in zip(views, found.values(), strict=False):
        _fitted_law(axes, result, *law)
    figure.align_ylabels()
    legend(figure)
    return figure


def _estimated(result: FitOutcome, problem: PdeProblem, number: int) -> dict[str, str]:
    """What the fit calls each of a study's parameters."""
    own = problem.study.fit.own if problem.study.fit and len(result.problems) > 1 else ()
    names = {name: f"{number}: " * (name in own) + name for name in problem.study.parameters}
    return {name: called for name, called in names.items() if called in result.estimates}


def _fitted_law(
    axes: Axes,
    result: FitOutcome,
    problem: PdeProblem,
    region: str,
    key: str,
    names: Mapping[str, str],
) -> None:
    guess = problem.cases(only_plan(problem.study))[0]
    case, field = guess.copy(), field_along(problem, region, key) or problem.physics.fields[0]
    for own, name in names.items():
        case[problem.names.index(own)] = result.estimates[name].value
    along = {field: np.linspace(*_span(result, problem, field, case), _POINTS)}
    values, used = (
        law_values(problem, region, key, case, along),
        names.keys() & names_in(problem, region, key),
    )
    slopes = np.zeros((_POINTS, len(result.identified)))
    for own in (own for own in used if names[own] in result.identified):
        nudged, step = case.copy(), _NUDGE * (result.estimates[names[own]].std or 0.0)
        nudged[problem.names.index(own)] += step
        slopes[:, result.identified.index(names[own])] = (
            law_values(problem, region, key, nudged, along) - values
        ) / step

    x, title = shown(along[field], Display(problem).of_field(field)), problem.material_of[region]
    if all(names[own] in result.identified for own in used):
        band = _NORMAL_95 * np.sqrt(np.einsum("pi,ij,pj->p", slopes, result.covariance, slopes))
        axes.fill_between(
            x, values - band, values + band, color=BLUE, alpha=0.25, linewidth=0, label="95 % band"
        )
    else:
        title += ": not identifiable"
    axes.plot(x, values, color=BLUE, label="fitted")
    axes.plot(
        x,
        law_values(problem, region, key, guess, along),
        "--",
        color=GREY,
        linewidth=1,
        label="first guess",
    )
    axes.set_title(plain(title, 40, 1), loc="right", fontsize=SMALL)
    _finish(axes, problem, key, field)


def _span(
    result: FitOutcome, problem: PdeProblem, field: str, case: np.ndarray
) -> tuple[float, float]:
    seen = [
        each.model
        for each in result.residuals.values()
        if each.problem is problem and each.sensor.field == field
    ]
    series = tables.excitation(problem, case)[1]
    seen += [values for key, values in series.items() if field_of(key.rpartition(".")[2]) == field]
    values = problem.values(case[None], np.zeros(1))
    seen += [
        np.ravel(given[field].evaluate(values))
        for given in problem.start_values.values()
        if field in given
    ]
    is_moisture = field == problem.physics.fields[-1] and bool(problem.stored)
    least, most = potential_span(problem) if is_moisture else (-np.inf, np.inf)
    if not seen:
        return (least, most) if is_moisture else (0.0, 1.0)
    low, high = min(map(np.min, seen)), max(map(np.max, seen))
    margin = _LEAST_SPAN * (abs(low) or 1.0) * (low == high)
    return float(max(low - margin, least)), float(min(high + margin, most))


def _finish(axes: Axes, problem: PdeProblem, key: str, field: str) -> None:
    unit = problem.physics.properties[key].unit
    axes.set_ylabel(
        label(
            in_words(key),
            parse_unit(unit) if unit and not problem.study.dimensionless else BARE,
            14,
        )
    )
    axes.set_xlabel(label(in_words(field), Display(problem).of_field(field)))
    axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 4))
    drawn = np.concatenate([line.get_ydata() for line in axes.lines])
    if key != "moisture_content" and drawn.max() > _DECADES * drawn.min() > 0:
        axes.set_yscale("log")


def material_curves(problem: PdeProblem) -> Figure:
    """The laws of a study's one material."""
    ((region, material),) = problem.materials.items()
    humidities = np.union1d(np.linspace(0.01, 0.9, _POINTS), 1 - _NEAR_SATURATION)
    figure, views = panels(len(material.laws), 1.6)
    for axes, key in zip(views, material.laws, strict=True):
        field = field_along(problem, region, key) or problem.physics.fields[-1]
        along = humidities if field == "RH" else _USUAL_TEMPERATURES
        values = law_values(problem, region, key, np.empty(0), {field: along})
        axes.plot(
            shown(along, Display(problem).of_field(field)), values.astype(np.float32), color=BLUE
        )
        _finish(axes, problem, key, field)
    figure.suptitle(plain(problem.study.title, 40, 1))
    figure.align_ylabels()
    return figure
