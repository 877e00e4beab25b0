"""The laws of materials: as a fit found them, or as they are given."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_oed.estimation import FitOutcome
from fem_oed.expressions import BARE, parse_unit
from fem_oed.problem import PdeProblem, field_along, law_values, names_in, potential_span
from fem_oed.report.figures._arguments import NothingToDraw, require_result
from fem_oed.report.figures._style import (
    BLUE,
    GREY,
    NORMAL_95,
    SMALL_FONT,
    add_legend,
    axis_label,
    new_figure,
    safe_text,
)
from fem_oed.report.signals import signal_histories
from fem_oed.report.text.typeset import in_words
from fem_oed.report.text.units import Display, in_unit
from fem_oed.study import Component, only_plan

_POINTS = 60  # along a curve
_MAX_LAWS = 8
_DIFFERENCE_STEP = 1e-3  # of a parameter's standard deviation
_MARGIN_AROUND_CONSTANT = 0.02  # of a field's value, where the experiment saw only that value
_LOGARITHMIC_RATIO = 100  # a law that spans more than this ratio gets a logarithmic axis
# Moisture laws are steepest near saturation, so half of the points lie there.
_HUMIDITIES = np.union1d(np.linspace(0.01, 0.9, _POINTS), 1 - np.geomspace(1e-5, 0.1, _POINTS))
_TEMPERATURES = np.linspace(263.15, 313.15, 11)


@dataclass(frozen=True)
class _FittedLaw:
    """A material's law that depends on estimated parameters.

    Attributes:
        problem: The study that has the material.
        region: A region that is made of it.
        component: The law, or its part along one axis if it differs by axis.
        estimate_keys: The key in the fit's `estimates` of each estimated parameter of the study.
    """

    problem: PdeProblem
    region: str
    component: Component
    estimate_keys: Mapping[str, str]

    @property
    def material(self) -> str:
        return self.problem.material_of[self.region]

    @property
    def parameters(self) -> dict[str, str]:
        """The part of `estimate_keys` that this law depends on."""
        used = names_in(self.problem, self.region, self.component.law)
        return {name: key for name, key in self.estimate_keys.items() if name in used}

    def values(self, case: np.ndarray, states: Mapping[str, np.ndarray]) -> np.ndarray:
        """Evaluate the law for one case, at some values of one field."""
        return law_values(self.problem, self.region, self.component.law, case, states)


def laws(result: FitOutcome) -> Figure:
    """Draw each material's law that depends on an estimated parameter, with its 95 % band.

    A law is drawn over the states that were measured or imposed, beside the first guess. The band
    is pointwise, by the delta method. One that differs by axis is drawn along each axis. There are
    at most eight panels.

    Args:
        result: The result of `fit`.

    Raises:
        InputError: If there is no such law, as with a simulator.
    """
    require_result(result, FitOutcome, "fit")
    if not any(isinstance(problem, PdeProblem) for problem in result.problems):
        raise NothingToDraw("a study with a simulator has no materials whose laws could be drawn")
    fitted_laws = _fitted_laws(result)[:_MAX_LAWS]
    if not fitted_laws:
        raise NothingToDraw("no material's law holds an estimated parameter")
    figure, panels = new_figure(rows=len(fitted_laws), row_height=1.75)
    for axes, law in zip(panels, fitted_laws, strict=True):
        _draw_fitted_law(axes, result, law)
    figure.align_ylabels()
    add_legend(figure)
    return figure


def _fitted_laws(result: FitOutcome) -> list[_FittedLaw]:
    """List each law once, though its material may fill several regions in several studies."""
    distinct: dict[tuple[str, ...], _FittedLaw] = {}
    for index, problem in enumerate(result.problems):
        if not isinstance(problem, PdeProblem):
            continue
        estimate_keys = result.estimated_parameters(index)
        for region, material in problem.materials.items():
            if region in problem.sheets:
                continue
            for component in material.components:
                law = _FittedLaw(problem, region, component, estimate_keys)
                if law.parameters:
                    identity = (law.material, component.label, *law.parameters.values())
                    distinct.setdefault(identity, law)
    return list(distinct.values())


def _draw_fitted_law(axes: Axes, result: FitOutcome, law: _FittedLaw) -> None:
    problem = law.problem
    guessed_case = problem.cases(only_plan(problem.study))[0]
    fitted_case = guessed_case.copy()
    for name, key in law.estimate_keys.items():
        fitted_case[problem.names.index(name)] = result.estimates[key].value

    field = field_along(problem, law.region, law.component.law) or problem.physics.fields[0]
    low, high = _range_to_draw(result, problem, field, fitted_case)
    states = {field: np.linspace(low, high, _POINTS)}
    x = in_unit(states[field], Display(problem).field_unit(field))
    fitted = law.values(fitted_case, states)

    title = law.material
    if law.component.axis:
        title += f", along {law.component.axis}"
    if all(key in result.identified for key in law.parameters.values()):
        band = NORMAL_95 * _standard_deviations(result, law, fitted_case, states)
        style = {"color": BLUE, "alpha": 0.25, "linewidth": 0}
        axes.fill_between(x, fitted - band, fitted + band, label="95 % band", **style)
    else:
        title += ": not identifiable"
    axes.plot(x, fitted, color=BLUE, label="fitted")
    guessed = law.values(guessed_case, states)
    axes.plot(x, guessed, "--", color=GREY, linewidth=1, label="first guess")
    axes.set_title(safe_text(title, width=40, lines=1), loc="right", fontsize=SMALL_FONT)
    _label_axes(axes, problem, law.component.key, field)


def _standard_deviations(
    result: FitOutcome, law: _FittedLaw, case: np.ndarray, states: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Propagate the covariance to a law's values by the delta method, with forward differences."""
    values = law.values(case, states)
    gradients = np.zeros((len(values), len(result.identified)))
    for name, key in law.parameters.items():
        step = _DIFFERENCE_STEP * (result.estimates[key].std or 0.0)
        stepped_case = case.copy()
        stepped_case[law.problem.names.index(name)] += step
        change = law.values(stepped_case, states) - values
        gradients[:, result.identified.index(key)] = change / step
    variances = np.einsum("pi,ij,pj->p", gradients, result.covariance, gradients)
    return np.sqrt(variances)


def _range_to_draw(
    result: FitOutcome, problem: PdeProblem, field: str, case: np.ndarray
) -> tuple[float, float]:
    """Return the range of a field that the experiment covered, within that where the laws hold."""
    is_moisture = field == problem.physics.fields[-1] and bool(problem.stored)
    least, most = potential_span(problem) if is_moisture else (-np.inf, np.inf)
    seen = _values_seen(result, problem, field, case)
    if not seen:
        return (least, most) if is_moisture else (0.0, 1.0)
    low = min(map(np.min, seen))
    high = max(map(np.max, seen))
    margin = _MARGIN_AROUND_CONSTANT * (abs(low) or 1.0) if low == high else 0.0
    return float(max(low - margin, least)), float(min(high + margin, most))


def _values_seen(
    result: FitOutcome, problem: PdeProblem, field: str, case: np.ndarray
) -> list[np.ndarray]:
    """Return the values of a field at the sensors, on the boundaries and at the start."""
    at_sensors = [
        series.model
        for series in result.residuals.values()
        if series.problem is problem and series.sensor.field == field
    ]
    _, histories = signal_histories(problem, case)
    imposed = [values for signal, values in histories.items() if signal.field == field]
    names_at_start = problem.values(case[None], np.zeros(1))
    initial = [
        np.ravel(by_field[field].evaluate(names_at_start))
        for by_field in problem.initial_values.values()
        if field in by_field
    ]
    return [*at_sensors, *imposed, *initial]


def _label_axes(axes: Axes, problem: PdeProblem, key: str, field: str) -> None:
    """Label a law's panel, and make it logarithmic if its curves span several decades."""
    unit_text = problem.physics.properties[key].unit
    unit = parse_unit(unit_text) if unit_text and not problem.study.dimensionless else BARE
    axes.set_ylabel(axis_label(in_words(key), unit, width=14))
    axes.set_xlabel(axis_label(in_words(field), Display(problem).field_unit(field)))
    axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 4))
    drawn = np.concatenate([line.get_ydata() for line in axes.lines])
    spans_decades = drawn.min() > 0 and drawn.max() > _LOGARITHMIC_RATIO * drawn.min()
    # People know a sorption isotherm by its shape on linear axes.
    if spans_decades and key != "moisture_content":
        axes.set_yscale("log")


def material_curves(problem: PdeProblem) -> Figure:
    """Draw every law of a study that has one material and no parameters."""
    ((region, material),) = problem.materials.items()
    figure, panels = new_figure(rows=len(material.components), row_height=1.6)
    for axes, component in zip(panels, material.components, strict=True):
        field = field_along(problem, region, component.law) or problem.physics.fields[-1]
        states = _HUMIDITIES if field == "RH" else _TEMPERATURES
        values = law_values(problem, region, component.law, np.empty(0), {field: states})
        x = in_unit(states, Display(problem).field_unit(field))
        # Single precision drops the round-off, which would otherwise fill a constant law's axis.
        axes.plot(x, values.astype(np.float32), color=BLUE)
        _label_axes(axes, problem, component.key, field)
    figure.suptitle(safe_text(problem.study.title, width=40, lines=1))
    figure.align_ylabels()
    return figure
