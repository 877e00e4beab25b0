"""A design as instructions for the laboratory: the sample, the sensors, and a timetable."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fem_oed.doe import DesignOutcome, EvaluatedDesign, OptimalDesign
from fem_oed.expressions import Expression, Unit
from fem_oed.problem import PdeProblem, switch_times
from fem_oed.report.signals import Signal, signal_histories
from fem_oed.report.text.phrases import abridged, joined, with_run_number
from fem_oed.report.text.section import Passage, Table
from fem_oed.report.text.typeset import in_words
from fem_oed.report.text.units import Display, format_difference, format_number
from fem_oed.study import Layer, Sheet

# A protocol should print on a few pages. The files hold whatever these limits leave out.
_MAX_SENSOR_ROWS = 24
_MAX_FURTHER_SENSORS_NAMED = 6
_MAX_STAGES = 100

_ROUND_OFF = 1e-9  # of a signal's size
_SHEET_UNITS = {"resistance": "m^2*K/W", "sd": "m", "heat_capacity": "J/m^2/K"}


def protocols(result: DesignOutcome) -> dict[str, list[Passage]]:
    """Return the protocol of each experiment of each design, by a heading that names it."""
    by_heading = {}
    for name, design in result.designs.items():
        for run in range(1, design.run_count + 1):
            by_heading[with_run_number(name, design, run)] = protocol(result, design.run(run))
    return by_heading


def protocol(result: DesignOutcome, design: OptimalDesign) -> list[Passage]:
    """Return the protocol of a design's first experiment. A simulator has no sample to describe."""
    display = Display(result.problem)
    passages = [_sensors_passage(display, design.best), _timetable_passage(display, design)]
    if isinstance(result.problem, PdeProblem):
        passages.insert(0, _sample_passage(result.problem, design.case))
    return passages


def _sample_passage(problem: PdeProblem, case: np.ndarray) -> Passage:
    model = problem.study.model
    remarks = [_start_remark(problem, case)]
    sealed = _sealed_faces(problem)
    if sealed:
        remarks.append(f"Seal and insulate: {joined(sealed)}.")
    table: Table = []
    if model.layers:
        table.append(["layer", "material", "thickness"])
        for number, layer in enumerate(model.layers, start=1):
            table.append([str(number), *_layer_cells(problem, layer, case)])
    return Passage("Sample", [_shape_line(problem)], table, remarks)


def _shape_line(problem: PdeProblem) -> str:
    model = problem.study.model
    if not model.layers:
        mesh = f"A {problem.section.dim}-D mesh of {joined(list(problem.section.regions))}"
        return f"{mesh}, turned about the y axis." if problem.revolved_dimensions else f"{mesh}."
    if not problem.revolved_dimensions:
        return "A plane wall, from its left face:"
    inside = f"a radius of {model.inner_radius}" if model.inner_radius else "its centre"
    return f'A {model.geometry}, outwards from {inside} (the "left" face):'


def _sealed_faces(problem: PdeProblem) -> list[str]:
    """Return the faces that have no boundary condition, and that someone could reach to seal."""
    model = problem.study.model
    faces = [name for name in problem.section.boundaries if not problem.study.boundaries.get(name)]
    if model.layers and problem.revolved_dimensions:
        # The inner face is then the centre itself, or it is filled by a heater such as a needle.
        is_solid = not model.inner_radius or isinstance(model.layers[0], Sheet)
        if is_solid:
            return [name for name in faces if name != "left"]
    return faces


def _value_at_start(problem: PdeProblem, law: Expression, case: np.ndarray) -> float | None:
    """Evaluate a law at t = 0. Return None if it depends on the position or on the solution."""
    values = problem.values(case[None], np.zeros(1))
    if not law.names <= values.keys() - set("xyz"):
        return None
    return float(np.ravel(law.evaluate(values))[0])


def _layer_cells(problem: PdeProblem, layer: Layer | Sheet, case: np.ndarray) -> list[str]:
    """Return the cells for a layer's material and its thickness."""
    if isinstance(layer, Layer):
        thickness = layer.thickness
        if isinstance(thickness, Expression):
            thickness = _value_at_start(problem, thickness, case)
        return [layer.material, Display(problem).length_unit().show(thickness or 0.0)]

    parts = ["heater"] if layer.heat_source else []
    for key, unit in _SHEET_UNITS.items():
        if key in layer.laws:
            value = _value_at_start(problem, layer.laws[key], case)
            parts.append(in_words(key) if value is None else f"{in_words(key)} {value:.4g} {unit}")
    return [", ".join(parts), "a sheet"]


def _start_remark(problem: PdeProblem, case: np.ndarray) -> str:
    initial = problem.study.model.initial
    if initial is None:
        return "Hold the first conditions until the sample is steady, and then start."

    def state(field: str, law: Expression) -> str:
        value = _value_at_start(problem, law, case)
        if value is None:
            return f"{in_words(field)} as the study gives it"
        return f"{in_words(field)} {Display(problem).field_unit(field).show(value)}"

    states = []
    for field, given in initial.items():
        if isinstance(given, Mapping):
            states += [f"{state(field, law)} in {material}" for material, law in given.items()]
        else:
            states.append(state(field, given))
    return f"Start from {joined(states)}."


def _sensors_passage(display: Display, plan: EvaluatedDesign) -> Passage:
    problem = display.problem
    has_places = isinstance(problem, PdeProblem)
    place_titles = ["reads", "where"] if has_places else []
    table = [["sensor", *place_titles, "every", "noise"]]
    for name in plan.sensors[:_MAX_SENSOR_ROWS]:
        sensor = display.sensor(name)
        row = [name]
        if isinstance(problem, PdeProblem):
            row += [display.reading(sensor), _sensor_place(problem, plan, name)]
        row.append(str(sensor.every or "continuously"))
        row.append(format_difference(sensor.noise or 0.0, display.sensor_unit(sensor)))
        table.append(row)

    remarks = []
    further = plan.sensors[_MAX_SENSOR_ROWS:]
    if further:
        named = abridged(further, at_most=_MAX_FURTHER_SENSORS_NAMED)
        remarks.append(f"Also {named}: see result.json.")
    return Passage("Sensors", table=table, remarks=remarks)


def _sensor_place(problem: PdeProblem, plan: EvaluatedDesign, name: str) -> str:
    display = Display(problem)
    sensor = display.sensor(name)
    if name in plan.positions:
        position = display.position(sensor, plan.positions[name])
        if sensor.on:
            return f"{position}, on {sensor.on}"
        return f"{position} from the left face" if problem.wall else position
    if sensor.on:
        return f"on {sensor.on}"
    return f"in {sensor.material or 'the whole sample'}"


def _timetable_passage(display: Display, design: OptimalDesign) -> Passage:
    lines = [f"The run lasts {display.time(display.problem.duration)}."]
    if design.best.variables and not isinstance(display.problem, PdeProblem):
        # Only the simulator knows what its variables do, so they appear in no signal.
        lines.append(f"Set {display.plan(design.best.variables)}.")
    if design.best.window:
        start, end = design.best.window
        lines.append(f"Record from {display.moment(start)} to {display.moment(end)}.")

    times, histories = signal_histories(display.problem, design.case)
    constant = {signal: values[0] for signal, values in histories.items() if _is_constant(values)}
    varying = {signal: values for signal, values in histories.items() if signal not in constant}
    remarks = _constant_signal_remarks(display, constant)
    if not varying:
        return Passage("Timetable", lines, remarks=remarks)

    stages = _stage_rows(display, design.case, times, varying)
    if len(stages) > _MAX_STAGES:
        remarks.append(f"These are the first {_MAX_STAGES} of {len(stages):,} stages.")
    remarks.append("schedule.csv has the values over time.")
    titles = ["from", "to", *map(display.signal, varying)]
    return Passage("Timetable", lines, [titles, *stages[:_MAX_STAGES]], remarks)


def _constant_signal_remarks(display: Display, values: Mapping[Signal, float]) -> list[str]:
    """Say first what the laboratory must hold constant, and then what the study assumes."""
    to_hold = []
    assumed = []
    for signal, value in values.items():
        name = display.signal(signal)
        setting = display.signal_unit(signal).show(value)
        if signal.is_transfer_coefficient:
            assumed.append(f"The {name} is taken to be {setting}.")
        else:
            to_hold.append(f"Hold the {name} at {setting}.")
    return to_hold + assumed


def _stage_rows(
    display: Display, case: np.ndarray, times: np.ndarray, histories: Mapping[Signal, np.ndarray]
) -> Table:
    """Return a row for each stage between two switches. Stages with the same levels are merged."""
    duration = display.problem.duration
    switches = switch_times(display.problem, case[None])
    edges = np.unique([0.0, *switches[(switches > 0) & (switches < duration)], duration])
    # The moment of a switch belongs to the stage that ends there.
    stage_of_time = np.maximum(np.searchsorted(edges, times) - 1, 0)
    units = {signal: display.signal_unit(signal) for signal in histories}

    rows: Table = []
    previous: list[_Course] = []
    for stage in np.unique(stage_of_time).tolist():
        within = stage_of_time == stage
        courses = [
            _course(times[within], values[within], units[signal])
            for signal, values in histories.items()
        ]
        start = display.moment(edges[stage])
        end = display.moment(edges[stage + 1])
        if courses == previous and all(course.is_constant for course in courses):
            start = rows.pop()[0]
        rows.append([start, end, *(course.text for course in courses)])
        previous = courses
    return rows


class _Course(NamedTuple):
    """What a signal does within one stage."""

    text: str
    is_constant: bool = False


def _course(times: np.ndarray, values: np.ndarray, unit: Unit) -> _Course:
    round_off = _ROUND_OFF * np.abs(values).max()
    values = np.where(np.abs(values) > round_off, values, 0.0)
    if _is_constant(values):
        return _Course(unit.show(values[0]), is_constant=True)
    straight_line = np.interp(times, times[[0, -1]], values[[0, -1]])
    if np.abs(straight_line - values).max() <= round_off:
        return _Course(f"a ramp from {format_number(values[0], unit)} to {unit.show(values[-1])}")
    lowest = format_number(values.min(), unit)
    return _Course(f"varies between {lowest} and {unit.show(values.max())}")


def _is_constant(values: np.ndarray) -> bool:
    return bool(np.ptp(values) <= _ROUND_OFF * np.abs(values).max())
