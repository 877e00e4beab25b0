"""A design in words and tables: what to run, and what precision to expect."""

import numpy as np

from fem_oed.doe import DesignOutcome, OptimalDesign, PlannedExperiment
from fem_oed.report.text.phrases import abridged, joined, noise_in_words, trade_off_remarks
from fem_oed.report.text.section import Passage, Table
from fem_oed.report.text.units import Display, column_title, format_number, percent

# A summary should fit on a screen. The files hold whatever these limits leave out.
_MAX_SENSORS_NAMED = 12
_MAX_SENSORS_IN_A_CELL = 6
_MAX_NOISES_NAMED = 4
_MAX_CAUSES_NAMED = 8
_MAX_RUNNERS_UP = 6


def design_passage(result: DesignOutcome, design: OptimalDesign) -> Passage:
    """Say what to run, where the sensors go, and what standard deviations to expect."""
    display = Display(result.problem)
    runs = design.best.experiments
    lines = []
    for number, run in enumerate(runs, start=1):
        opening = f"Run {number}:" if len(runs) > 1 else "Run"
        lines += _instructions(display, run, opening)
    if not design.identifiable:
        lines.append(f"Singular: {_rank(design)}. Not every parameter can be found.")

    remarks = [
        *_identifiability_remarks(design),
        *_range_remarks(display, design),
        *_optimality_remarks(design),
        *_alternative_remarks(display, design),
        *_robustness_remarks(display, design),
        *_prior_pace_remarks(display, design),
        *_prior_noise_remarks(display, design),
        *_feasibility_remarks(design),
    ]
    return Passage(design.name, lines, _precision_table(display, design), remarks)


def overview(result: DesignOutcome) -> Table:
    """Return a table with each design's best plan and its largest standard deviation."""
    display = Display(result.problem)
    table = [["design", "run", "largest standard deviation"]]
    for design in result.designs.values():
        plans = "; ".join(display.plan(run.variables) for run in design.best.experiments)
        table.append([design.name, plans or "as it stands", _largest_error(display, design)])
    return table


def runners_up(result: DesignOutcome, design: OptimalDesign) -> Table:
    """Return a table of the best feasible plans. It is empty if there is nothing to compare."""
    display = Display(result.problem)
    ranking = design.ranking
    feasible = np.flatnonzero(ranking.is_feasible)
    if len(feasible) < 2 or design.search or not design.best.criterion > 0:
        return []
    best_first = feasible[np.argsort(-ranking.criterion[feasible], kind="stable")]
    plans = best_first[:_MAX_RUNNERS_UP]

    columns = []
    for index, (name, grid) in enumerate(display.study.variables.items()):
        if len(grid) > 1:
            unit = display.unit_of(name)
            values = [format_number(value, unit) for value in ranking.variables[plans, index]]
            columns.append([column_title(name, unit), *values])
    percentages = 100 * ranking.criterion[plans] / design.best.criterion
    columns.append(["criterion", *(f"{percentage:.1f} %" for percentage in percentages)])
    sensor_sets = [ranking.sensor_names(plan) for plan in plans]
    if any(set(sensors) != set(design.best.sensors) for sensors in sensor_sets):
        cells = [abridged(sensors, at_most=_MAX_SENSORS_IN_A_CELL) for sensors in sensor_sets]
        columns.append(["sensors", *cells])
    return [list(row) for row in zip(*columns, strict=True)]


def _rank(design: OptimalDesign) -> str:
    return f"rank {design.rank} of {len(design.estimate)}"


def _largest_error(display: Display, design: OptimalDesign) -> str:
    if not design.identifiable:
        return f"singular: {_rank(design)}"
    deviations = design.best.std_once_fixed
    name = max(deviations, key=lambda name: deviations[name] / (abs(design.value(name)) or 1.0))
    relative = display.relative_error(name, deviations[name], design.value(name))
    return f"{relative or display.absolute_error(name, deviations[name])} ({name})"


def _instructions(display: Display, run: PlannedExperiment, opening: str) -> list[str]:
    """Return the lines that say how to run one experiment."""
    plan = display.plan(run.variables) or "the study as it stands"
    lines = [f"{opening} {plan}, for {display.time(display.problem.duration)}."]

    for name, placed in display.problem.programmes.items():
        levels = run.variables[name]
        if np.ptp(levels):
            unit = display.unit_of(name)
            numbers = ", ".join(format_number(level, unit, digits=3) for level in levels)
            with_unit = f"{numbers} {unit.text}".rstrip()
            lines.append(f"{name}, every {placed.programme.every}: {with_unit}.")

    sensors = []
    for name in run.sensors:
        if name in run.positions:
            position = display.position(display.sensor(name), run.positions[name])
            sensors.append(f"{name} at {position}")
        else:
            sensors.append(name)
    lines.append(f"Sensors: {abridged(sensors, at_most=_MAX_SENSORS_NAMED)}.")

    if run.window:
        lines.append(_window_instruction(display, *run.window))
    return lines


def _window_instruction(display: Display, start: float, end: float) -> str:
    if display.first_day:
        return f"Monitor from {display.day(start)} to {display.day(end)}."
    instruction = f"Monitor from t = {display.time(start)} to {display.time(end)}"
    start_date = display.problem.records.date(start) if display.problem.signals else None
    if start_date:
        instruction += f" (from {start_date:%d %B, %H:%M})"
    return instruction + "."


def _precision_table(display: Display, design: OptimalDesign) -> Table:
    table = [["parameter", "assumed", "standard deviation", "relative"]]
    for name in design.estimate:
        value = design.value(name)
        assumed = display.unit_of(name).show(value)
        deviation = design.best.std_once_fixed.get(name)
        if deviation is None:
            table.append([name, assumed, "fix it", ""])
        else:
            absolute = display.absolute_error(name, deviation)
            table.append([name, assumed, absolute, display.relative_error(name, deviation, value)])
    return table


def _identifiability_remarks(design: OptimalDesign) -> list[str]:
    if design.identifiable:
        return []
    if design.rank:
        advice = f"Fix {joined(design.fix)}: the ranking and the deviations above assume it."
    else:
        advice = "No plan is better than another; change the sensors or the excitation."
    return [*trade_off_remarks(design.trade_offs), advice]


def _range_remarks(display: Display, design: OptimalDesign) -> list[str]:
    """Say how far each limited field moves, over all the experiments."""
    remarks = []
    for field in design.best.ranges:
        lows, highs = zip(*(run.ranges[field] for run in design.best.experiments), strict=True)
        unit = display.field_unit(field)
        remarks.append(f"{field} stays between {unit.show(min(lows))} and {unit.show(max(highs))}.")
    return remarks


def _optimality_remarks(design: OptimalDesign) -> list[str]:
    """Say how close to the optimum the choice of sensors or of experiments is proven to be."""
    best = design.best
    is_bound_only = best.efficiency_bound < 1
    rounded_down = np.floor(1000 * best.efficiency_bound) / 10
    proven = f"proven at least {rounded_down:g} % efficient"
    if len(best.experiments) > 1:
        standing = proven if is_bound_only else "the best set"
        return [
            f"The deviations are of all {len(best.experiments)} runs together. "
            f"Among the plans solved, they are {standing}."
        ]
    return [f"These sensors are {proven}."] if is_bound_only else []


def _alternative_remarks(display: Display, design: OptimalDesign) -> list[str]:
    """Say what a simpler programme, another number of sensors or another duration would give."""
    remarks = [
        *_programme_remarks(design),
        *_sensor_count_remarks(display, design),
        *_target_remarks(display, design),
    ]
    if remarks and len(design.best.experiments) > 1:
        remarks.insert(0, "What follows changes run 1 alone, and keeps the others as they are.")
    return remarks


def _programme_remarks(design: OptimalDesign) -> list[str]:
    search = design.search
    if search is None:
        return []
    remarks = [
        f"The search for the programme is local, from {search.starts} start(s), "
        "so a better one may exist."
    ]
    ratios = {"constant level": search.over_constant, "single step": search.over_single_step}
    comparisons = []
    missing = []
    for kind, ratio in ratios.items():
        if ratio is None:
            missing.append(f"No feasible {kind} identifies as much.")
        else:
            comparisons.append(f"{ratio:.2f} times that of the best {kind}")
    if comparisons:
        remarks.append(f"Its criterion is {joined(comparisons)}.")
    return remarks + missing


def _sensor_count_remarks(display: Display, design: OptimalDesign) -> list[str]:
    criteria = design.evidence.gain
    chosen = display.design(design.name).choose
    if len(criteria) < 2 or not chosen or not criteria.get(chosen):
        return []
    comparisons: list[str] = []
    for count, criterion in criteria.items():
        if count == chosen:
            continue
        if not criterion:
            comparisons.append(f"unbounded with {count}")
            continue
        # A criterion is one over a squared error, and errors are what a reader can judge.
        error_ratio = np.sqrt(criteria[chosen] / criterion)
        meaning = "" if comparisons else " times as large"
        comparisons.append(f"{error_ratio:.2f}{meaning} with {count}")
    return [f"Against {chosen} chosen sensor(s), the errors would be {', '.join(comparisons)}."]


def _target_remarks(display: Display, design: OptimalDesign) -> list[str]:
    target = design.target
    if target is None:
        return []
    precisions = []
    for name, relative_error in target.reached.items():
        if display.is_temperature(name):
            error = display.absolute_error(name, relative_error * design.value(name))
        else:
            error = percent(relative_error)
        precisions.append(f"{name} to {error}")
    reached = joined(precisions)

    if target.met_by_prior:
        return [
            "The prior alone meets the target, so no further reading is needed. "
            f"The first would give {reached}."
        ]
    if target.duration is not None:
        return [f"The target is reached after {display.time(target.duration)}, with {reached}."]
    at_longest = f"{display.time(target.searched)} gives {reached}"
    if target.projected:
        return [
            f"The target is not reached by the end of the data: {at_longest}. "
            f"If they went on alike, it would take about {display.span(target.projected)}."
        ]
    obstacle = target.obstacle or "no longer run was tried"
    return [f"This design never reaches the target: {at_longest}, and {obstacle}."]


def _robustness_remarks(display: Display, design: OptimalDesign) -> list[str]:
    robust = design.robust
    if robust is None:
        return []
    samples = f"{len(robust.efficiency)} samples of {joined(list(robust.parameters))}"
    nominal_plan = display.plan(robust.nominal_variables) or "the same, with its own sensors"
    nominal_efficiency = _mean_and_worst(robust.nominal_efficiency)
    return [
        f"Over {samples}, its efficiency is {_mean_and_worst(robust.efficiency)}.",
        f"The plan that trusts the guess ({nominal_plan}) has {nominal_efficiency}.",
    ]


def _mean_and_worst(efficiency: np.ndarray) -> str:
    geometric_mean = np.exp(np.log(efficiency).mean()) if efficiency.all() else 0.0
    return f"{percent(geometric_mean)} on average and {percent(efficiency.min())} at worst"


def _prior_pace_remarks(display: Display, design: OptimalDesign) -> list[str]:
    """Name the sensors that keep their stated noise, but are read as often as in the prior."""
    paces = [
        f"{name} every {display.span(noise.every)}"
        for name, noise in design.noise.items()
        if noise.as_stated
    ]
    if not paces:
        return []
    named = abridged(paces, at_most=_MAX_NOISES_NAMED)
    return [f"Readings are taken as often as in the prior's fit: {named}."]


def _prior_noise_remarks(display: Display, design: OptimalDesign) -> list[str]:
    """Name the sensors whose stated noise is replaced by what the prior's fit found."""
    descriptions = []
    for name, noise in design.noise.items():
        if noise.as_stated:
            continue
        words = noise_in_words(display, display.sensor(name), noise)
        description = f"{name} {words.size}"
        if words.time:
            description += f" ({words.share} of it correlated over {words.time})"
        descriptions.append(description)
    if not descriptions:
        return []
    remark = "The deviations allow for the noise that the prior's fit found"
    warm_up = max(noise.skip for noise in design.noise.values())
    if warm_up:
        remark += f", and leave out its warm-up of {display.span(warm_up)}"
    named = abridged(descriptions, at_most=_MAX_NOISES_NAMED)
    return [f"{remark}: {named}. prior_noise = false takes the stated noise instead."]


def _feasibility_remarks(design: OptimalDesign) -> list[str]:
    ranking = design.ranking
    plan_count = len(ranking.status)
    feasible = f"{ranking.is_feasible.sum()} of {plan_count} plans are feasible"
    remarks = []
    if design.best.refined:
        remarks.append(f"{feasible}; the best was refined.")
    elif plan_count > 1:
        remarks.append(f"{feasible}.")
    for cause, count in list(ranking.ruled_out.items())[:_MAX_CAUSES_NAMED]:
        remarks.append(f"Ruled out, {count}: {cause}.")
    return remarks
