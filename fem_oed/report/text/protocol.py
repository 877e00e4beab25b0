"""A design as instructions for the laboratory: the sample, where each sensor goes, and a timetable."""

from collections.abc import Mapping

import numpy as np

from fem_oed.doe import DesignOutcome, OptimalDesign
from fem_oed.expressions import Expression
from fem_oed.problem import PdeProblem, switch_times
from fem_oed.report.export import tables
from fem_oed.report.text.section import Passage, joined, some
from fem_oed.report.text.typeset import as_difference, in_words
from fem_oed.report.text.units import Display
from fem_oed.study import Layer, Sheet

_MOST_SENSORS = 24
_MOST_STAGES = 100
_CONSTANT = 1e-9  # of a signal's size
_SHEET_UNITS = {"resistance": "m^2*K/W", "sd": "m", "heat_capacity": "J/m^2/K"}
_COEFFICIENTS = ("h", "beta", "emissivity")


def runs_of(result: DesignOutcome) -> dict[str, OptimalDesign]:
    """Each experiment of each design, by a heading."""
    return {
        name + f", run {number}" * bool(answer.later_evidence): answer.run(number)
        for name, answer in result.designs.items()
        for number in range(1, 2 + len(answer.later_evidence))
    }


def protocol(result: DesignOutcome, answer: OptimalDesign) -> list[Passage]:
    """Of the best plan."""
    show = Display(result.problem)
    return [_sample(show, answer.case), _sensors(show, answer), _timetable(show, answer)]


def _value(problem: PdeProblem, law: Expression, case: np.ndarray) -> float | None:
    """At the start, unless it depends on the place or the state."""
    values = problem.values(case[None], np.zeros(1))
    return (
        float(np.ravel(law.evaluate(values))[0])
        if law.names <= values.keys() - set("xyz")
        else None
    )


def _sample(show: Display, case: np.ndarray) -> Passage:
    problem, model = show.problem, show.study.model
    sealed = [name for name in problem.section.boundaries if not show.study.boundaries.get(name)]
    if (
        model.layers
        and problem.turned_axes
        and (not model.inner_radius or isinstance(model.layers[0], Sheet))
    ):
        sealed = [name for name in sealed if name != "left"]
    remarks = [_start(show, case), *([f"Seal and insulate: {joined(sealed)}."] if sealed else [])]
    if not model.layers:
        turned = ", turned about the y axis" * problem.turned_axes
        regions = joined(list(problem.section.regions))
        return Passage(
            "Sample", [f"A {problem.section.dim}-D mesh of {regions}{turned}."], remarks=remarks
        )
    shape = "A plane wall, from its left face:"
    if problem.turned_axes:
        inner = f"a radius of {model.inner_radius}" if model.inner_radius else "its centre"
        shape = f'A {model.geometry}, outwards from {inner} (the "left" face):'
    rows = [[str(i), *_layer(show, layer, case)] for i, layer in enumerate(model.layers, start=1)]
    return Passage("Sample", [shape], [["layer", "material", "thickness"], *rows], remarks)


def _layer(show: Display, layer: Layer | Sheet, case: np.ndarray) -> list[str]:
    if isinstance(layer, Layer):
        size = layer.thickness
        size = _value(show.problem, size, case) if isinstance(size, Expression) else size
        return [layer.material, show.length().show(size or 0.0)]
    parts = ["heater"] * bool(layer.heat_source)
    for key, unit in _SHEET_UNITS.items():
        if law := layer.laws.get(key):
            value = _value(show.problem, law, case)
            parts.append(in_words(key) + (f" {value:.4g} {unit}" if value is not None else ""))
    return [", ".join(parts), "a sheet"]


def _start(show: Display, case: np.ndarray) -> str:
    if (initial := show.study.model.initial) is None:
        return "Hold the first conditions until the sample is steady, and then start."
    parts = []
    for field, given in initial.items():
        for material, law in given.items() if isinstance(given, Mapping) else [("", given)]:
            value = _value(show.problem, law, case)
            state = "as the study gives it" if value is None else show.of_field(field).show(value)
            parts.append(f"{in_words(field)} {state}" + f" in {material}" * bool(material))
    return f"Start from {joined(parts)}."


def _sensors(show: Display, answer: OptimalDesign) -> Passage:
    table, best = [["sensor", "reads", "where", "every", "noise"]], answer.best
    for name in best.sensors[:_MOST_SENSORS]:
        sensor = show.sensor(name)
        place = f"on {sensor.on}" if sensor.on else f"in {sensor.material or 'the whole sample'}"
        if name in best.positions:
            place = show.position(sensor, best.positions[name]) + " from the left face" * bool(
                show.problem.wall
            )
        noise = as_difference(show.of_sensor(sensor)).show(sensor.noise or 0.0, difference=True)
        table.append(
            [name, show.reading(sensor), place, str(sensor.every or "continuously"), noise]
        )
    others = list(best.sensors[_MOST_SENSORS:])
    return Passage(
        "Sensors",
        table=table,
        remarks=[f"Also {some(others, 6)}: see result.json."] if others else [],
    )


def _timetable(show: Display, answer: OptimalDesign) -> Passage:
    problem = show.problem
    times, series = tables.excitation(problem, answer.case)
    held = {key: values[0] for key, values in series.items() if _is_constant(values)}
    moving = {key: values for key, values in series.items() if key not in held}
    lines, remarks = [f"The run lasts {show.time.show(problem.duration)}."], []
    settings = {key: show.of_signal(key).show(value) for key, value in held.items()}
    assumed = [key for key in held if key.rpartition(".")[2] in _COEFFICIENTS]
    remarks += [
        f"Hold the {show.signal(key)} at {settings[key]}." for key in held if key not in assumed
    ]
    remarks += [f"The {show.signal(key)} is taken to be {settings[key]}." for key in assumed]
    if answer.best.window:
        lines.append("Record from {} to {}.".format(*map(show.moment, answer.best.window)))
    if not moving:
        return Passage("Timetable", lines, remarks=remarks)

    switches = switch_times(problem, answer.case[None])
    edges = np.unique(
        [0.0, *switches[(switches > 0) & (switches < problem.duration)], problem.duration]
    )
    stage = np.maximum(
        np.searchsorted(edges, times) - 1, 0
    )  # the moment of a switch belongs to what ends there
    table = [["from", "to", *map(show.signal, moving)]]
    for i in np.unique(stage).tolist():
        cells = [
            _course(show, key, times[stage == i], values[stage == i])
            for key, values in moving.items()
        ]
        if cells == table[-1][2:] and not any(
            " " + word in cell for cell in cells for word in ("to", "and")
        ):
            table[-1][1] = show.moment(edges[i + 1])
        else:
            table.append([show.moment(edges[i]), show.moment(edges[i + 1]), *cells])
    if len(table) > 1 + _MOST_STAGES:
        remarks.append(f"These are the first {_MOST_STAGES} of {len(table) - 1:,} stages.")
    return Passage(
        "Timetable",
        lines,
        table[: 1 + _MOST_STAGES],
        [*remarks, "schedule.csv has the values over time."],
    )


def _is_constant(values: np.ndarray) -> bool:
    return bool(np.ptp(values) <= _CONSTANT * np.abs(values).max())


def _course(show: Display, key: str, times: np.ndarray, values: np.ndarray) -> str:
    """What a signal does within a stage."""
    unit, slack = show.of_signal(key), _CONSTANT * np.abs(values).max()
    values = np.where(np.abs(values) > slack, values, 0.0)
    if _is_constant(values):
        return unit.show(values[0])
    if np.abs(np.interp(times, times[[0, -1]], values[[0, -1]]) - values).max() <= slack:
        return f"a ramp from {unit.show(values[0]).split()[0]} to {unit.show(values[-1])}"
    return f"varies between {unit.show(values.min()).split()[0]} and {unit.show(values.max())}"
