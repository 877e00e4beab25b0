"""Results in words and tables, for the terminal and the page alike."""

import numpy as np

from fem_oed.doe import DesignOutcome, OptimalDesign, PlannedExperiment
from fem_oed.estimation import FitOutcome
from fem_oed.problem import PdeProblem
from fem_oed.report.text.fit import fit_passages
from fem_oed.report.text.section import Passage, joined, noise_in_words, relative, some, trade_offs
from fem_oed.report.text.units import Display, percent
from fem_oed.workflows import CheckOutcome, MonteCarloSummary, VerifyOutcome


def _instructions(show: Display, run: PlannedExperiment, verb: str) -> list[str]:
    problem = show.problem
    places = [
        f"{name} at {show.position(show.sensor(name), run.positions[name])}"
        if name in run.positions
        else name
        for name in run.sensors
    ]
    lines = [
        f"{verb} {show.plan(run.variables) or 'the study as it stands'}, for {show.time.show(problem.duration)}."
    ]
    for name, each in problem.programmes.items():
        unit, levels = show.of_name(name), run.variables[name]
        if np.ptp(levels):
            numbers = ", ".join(unit.show(level, digits=3).split()[0] for level in levels)
            lines.append(
                f"{name}, every {each.programme.every}: {numbers} {unit.text}".rstrip() + "."
            )
    lines.append(f"Sensors: {some(places, 12)}.")
    if run.window and show.first_day:
        lines.append(f"Monitor from {show.day(run.window[0])} to {show.day(run.window[1])}.")
    elif run.window:
        opens = problem.records.date(run.window[0]) if problem.signals else None
        date = f" (from {opens:%d %B, %H:%M})" if opens else ""
        lines.append(
            f"Monitor from t = {show.time.show(run.window[0])} to {show.time.show(run.window[1])}{date}."
        )
    return lines


def design_passage(result: DesignOutcome, answer: OptimalDesign) -> Passage:
    """What to run, where the sensors go, and what to expect."""
    show, best, ranking = Display(result.problem), answer.best, answer.ranking
    runs = [best.run, *best.experiments[1:]]
    verbs = [f"Run {number}:" for number in range(1, 1 + len(runs))] if runs[1:] else ["Run"]
    lines = [
        line
        for run, verb in zip(runs, verbs, strict=True)
        for line in _instructions(show, run, verb)
    ]
    table = [["parameter", "assumed", "standard deviation", "relative"]]
    for name in answer.estimate:
        value, std = answer.value(name), best.std_once_fixed.get(name)
        cells = ["fix it", ""]
        if std is not None:
            cells = [
                show.difference(name, std),
                "" if show.is_temperature(name) else relative(std, value),
            ]
        table.append([name, show.of_name(name).show(value), *cells])

    remarks = []
    if not answer.identifiable:
        lines.append(
            f"Singular: rank {answer.rank} of {len(answer.estimate)}. Not every parameter can be found."
        )
        remarks += trade_offs(answer.trade_offs)
        remarks.append(
            f"Fix {joined(answer.fix)}: the ranking and the deviations above assume it."
            if answer.rank
            else "No plan is better than another; change the sensors or the excitation."
        )
    for name in best.ranges:
        low, high = (
            show.of_field(name).show(end(run.ranges[name][i] for run in runs))
            for i, end in enumerate((min, max))
        )
        remarks.append(f"{name} stays between {low} and {high}.")
    proven = f"proven at least {np.floor(1000 * best.efficiency_bound) / 10:g} % efficient"
    if runs[1:]:
        standing = proven if best.efficiency_bound < 1 else "the best set"
        remarks.append(
            f"The deviations are of all {len(runs)} runs together. Among the plans solved, they are {standing}."
        )
    elif best.efficiency_bound < 1:
        remarks.append(f"These sensors are {proven}.")
    varied = _search(answer) + _other_counts(show, answer) + _target(show, answer)
    remarks += ["What follows changes run 1 alone, and keeps the others as they are."] * bool(
        runs[1:] and varied
    )
    remarks += varied + _robustness(show, answer) + _found_noise(show, answer)
    count = int((ranking.status == "ok").sum())
    if len(ranking.status) > 1 or best.refined:
        remarks.append(
            f"{count} of {len(ranking.status)} plans are feasible{'; the best was refined' * best.refined}."
        )
    remarks += [
        f"Ruled out, {count}: {cause}." for cause, count in list(ranking.ruled_out.items())[:8]
    ]
    return Passage(answer.name, lines, table, remarks)


def overview(result: DesignOutcome) -> list[list[str]]:
    """A table with a row for each design."""
    show, table = Display(result.problem), [["design", "run", "largest standard deviation"]]
    for answer in result.designs.values():
        worst = f"singular: rank {answer.rank} of {len(answer.estimate)}"
        if answer.identifiable:
            errors = answer.best.std_once_fixed
            name = max(errors, key=lambda name: errors[name] / (abs(answer.value(name)) or 1.0))
            worst = f"{show.error(name, errors[name], answer.value(name))} ({name})"
        runs = "; ".join(
            show.plan(run.variables) for run in (answer.best.run, *answer.best.experiments[1:])
        )
        table.append([answer.name, runs or "as it stands", worst])
    return table


def runners_up(result: DesignOutcome, answer: OptimalDesign, count: int = 6) -> list[list[str]]:
    """A table of the best feasible plans; empty where there is nothing to compare."""
    show, ranking = Display(result.problem), answer.ranking
    feasible = np.flatnonzero(ranking.status == "ok")
    if len(feasible) < 2 or answer.search or not answer.best.criterion > 0:
        return []
    free = {
        name: i for i, (name, values) in enumerate(show.study.variables.items()) if len(values) > 1
    }
    top = feasible[np.argsort(-ranking.criterion[feasible], kind="stable")[:count]]
    differ = any(
        {ranking.names[sensor] for sensor in ranking.sensors[i]} != set(answer.best.sensors)
        for i in top
    )
    units = {name: show.of_name(name) for name in free}
    titles = [f"{name} [{unit.text}]" if unit.text else name for name, unit in units.items()]
    table = [[*titles, "criterion", *["sensors"] * differ]]
    for i in top:
        values = [units[name].show(ranking.variables[i, j]).split()[0] for name, j in free.items()]
        share = f"{100 * ranking.criterion[i] / answer.best.criterion:.1f} %"
        table.append(
            [
                *values,
                share,
                *[some([ranking.names[sensor] for sensor in ranking.sensors[i]], 6)] * differ,
            ]
        )
    return table


def _search(answer: OptimalDesign) -> list[str]:
    if not (search := answer.search):
        return []
    gains = {"constant level": search.over_constant, "single step": search.over_single_step}
    known = [
        f"{gain:.2f} times that of the best {kind}"
        for kind, gain in gains.items()
        if gain is not None
    ]
    lacking = [
        f"No feasible {kind} identifies as much." for kind, gain in gains.items() if gain is None
    ]
    local = f"The search for the programme is local, from {search.starts} start(s), so a better one may exist."
    return [local, *[f"Its criterion is {joined(known)}."] * bool(known), *lacking]


def _other_counts(show: Display, answer: OptimalDesign) -> list[str]:
    """A criterion is one over a squared error, and errors are what a reader can judge."""
    gain, chosen = (
        answer.evidence.gain,
        next(each.choose for each in show.study.designs if each.name == answer.name),
    )
    if len(gain) < 2 or not gain.get(chosen or 0):
        return []
    factors = [
        f"{np.sqrt(gain[chosen or 0] / value):.2f} times as large with {count}"
        if value
        else f"unbounded with {count}"
        for count, value in gain.items()
        if count != chosen
    ]
    first, *others = factors
    others = [factor.replace(" times as large", "") for factor in others]
    return [
        f"Against {chosen} chosen sensor(s), the errors would be {', '.join([first, *others])}."
    ]


def _robustness(show: Display, answer: OptimalDesign) -> list[str]:
    if not (robust := answer.robust):
        return []

    def spread(efficiency: np.ndarray) -> str:
        mean = np.exp(np.log(efficiency).mean()) if efficiency.all() else 0.0
        return f"{percent(mean)} on average and {percent(efficiency.min())} at worst"

    samples = f"{len(robust.efficiency)} samples of {joined(list(robust.parameters))}"
    nominal = show.plan(robust.nominal_variables) or "the same, with its own sensors"
    return [
        f"Over {samples}, its efficiency is {spread(robust.efficiency)}.",
        f"The plan that trusts the guess ({nominal}) has {spread(robust.nominal_efficiency)}.",
    ]


def _found_noise(show: Display, answer: OptimalDesign) -> list[str]:
    paces = [
        f"{name} every {show.span(noise.every)}"
        for name, noise in answer.noise.items()
        if noise.as_stated
    ]
    remarks = (
        [f"Readings are taken as often as in the prior's fit: {some(paces, 4)}."] if paces else []
    )
    unstated = {name: noise for name, noise in answer.noise.items() if not noise.as_stated}
    if not unstated:
        return remarks
    parts = []
    for name, noise in unstated.items():
        size, share, time = noise_in_words(show, show.sensor(name), noise)
        parts.append(f"{name} {size}" + f" ({share} of it correlated over {time})" * bool(time))
    skip = max(noise.skip for noise in answer.noise.values())
    warm_up = f", and leave out its warm-up of {show.span(skip)}" * bool(skip)
    return [
        *remarks,
        f"The deviations allow for the noise that the prior's fit found{warm_up}: {some(parts, 4)}. "
        "prior_noise = false takes the stated noise instead.",
    ]


def _target(show: Display, answer: OptimalDesign) -> list[str]:
    if not (target := answer.target):
        return []
    parts = []
    for name, share in target.reached.items():
        is_absolute = show.is_temperature(name)
        parts.append(
            f"{name} to {show.difference(name, share * answer.value(name)) if is_absolute else percent(share)}"
        )
    reached = joined(parts)
    if target.met_by_prior:
        return [
            f"The prior alone meets the target, so no further reading is needed. The first would give {reached}."
        ]
    if target.duration is not None:
        return [f"The target is reached after {show.time.show(target.duration)}, with {reached}."]
    stop = target.obstacle or "no longer run was tried"
    if target.projected:
        return [
            f"The target is not reached by the end of the data: {show.time.show(target.searched)} gives {reached}. "
            f"If they went on alike, it would take about {show.span(target.projected)}."
        ]
    return [
        f"This design never reaches the target: {show.time.show(target.searched)} gives {reached}, and {stop}."
    ]


def _trial_rows(show: Display, trial: MonteCarloSummary) -> list[list[str]]:
    rows = []
    for name, rmse in trial.rmse.items():
        errors = [
            show.difference(name, value, digits=3) if np.isfinite(value) else "none"
            for value in (trial.predicted[name], rmse)
        ]
        ratio, cover = rmse / trial.predicted[name], trial.coverage[name]
        rows.append(
            [
                name,
                *errors,
                f"{ratio:.2f}" if ratio > 0 else "",
                f"{100 * cover:.0f} %" if cover >= 0 else "",
            ]
        )
    return rows


def verify_passage(result: VerifyOutcome, answer: OptimalDesign) -> Passage:
    """The errors seen, beside those predicted."""
    show, heading = Display(result.problem), f"{answer.name}: verification"
    if answer.name not in result.at_best:
        return Passage(heading, ["Nothing can be identified, so nothing was fitted."])
    trial, series = result.at_best[answer.name], result.series[answer.name]
    lines = [
        f"{trial.runs} synthetic experiments at the best plan (seed {result.seed}); {trial.failed} fits failed."
    ]
    remarks = [
        f"With {trial.runs} runs, chance alone moves the ratio by up to {percent(2 / np.sqrt(2 * trial.runs))}."
    ]
    for name in trial.rmse:
        if usable := [other for other in series if other.failed <= 0.05 * other.runs]:
            seen, expected = (
                min(usable, key=lambda t: getattr(t, key)[name]).value or 0.0
                for key in ("rmse", "predicted")
            )
            at = [
                f"{v:g} sensors" if result.over == "sensors" else show.plan({str(result.over): v})
                for v in (seen, expected)
            ]
            remarks.append(f"The error in {name} is smallest at {at[0]}; predicted: {at[1]}.")
    table = [
        ["parameter", "predicted error", "observed error", "ratio", "95 % intervals cover"],
        *_trial_rows(show, trial),
    ]
    return Passage(heading, lines, table, remarks)


def _roughly(seconds: float) -> str:
    if seconds < 99:
        return f"{seconds:.2g} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def check_passage(result: CheckOutcome) -> Passage:
    """What will be solved, how well, and at what cost."""
    problem, study = result.problem, result.problem.study
    wall = (
        f"{len(study.model.layers)} layer(s)"
        if study.model.layers
        else f"a {problem.section.dim}-D mesh"
    )
    duration = Display(problem).time.show(problem.duration)
    lines = [
        f"The study is valid: {type(problem.physics).__name__} on {wall}, for {duration}.",
        f"{result.plans:,} plan(s) x {result.rows} set(s) of parameter values, {result.sensors:,} sensor(s), "
        f"{len(study.designs)} design(s), sensitivities to {joined(result.tangents) or 'nothing'}.",
        f"It is solved by DOLFINx and KSP, since {result.why_not_kernel}."
        if result.why_not_kernel
        else "It is solved by the kernel for layered walls.",
        f"{result.tried} plan(s) tried, with up to {result.cells:,} cells and {result.steps:,} time steps.",
    ]
    what = "Fisher matrices" if study.designs else "readings"
    if result.error is not None:
        where = "in space and time" if problem.wall else "in time"
        lines.append(
            f"Error of the {what} {where}, by refining: {result.error:.1e} (tolerance {study.model.tolerance:g})."
        )
    if result.space_error is not None:
        lines.append(
            f"Error of the {what} in space, by raising the degree: {result.space_error:.1e}."
        )
    time = _roughly(result.seconds)
    more = "; refining comes on top" * any(design.refine for design in study.designs)
    if study.designs and any(each.is_free for each in problem.programmes.values()):
        more = "; the search for the programme comes on top, and takes some tens of times as long"
    lines.append(
        f"Expect the sweep to take about {time} on one rank, in about {result.megabytes:.0f} MB a rank{more}."
    )
    remarks = [
        f"{len(result.failures)} of the trial solves failed, as in: {reason}."
        for reason in result.failures[:1]
    ]
    return Passage(study.title or study.label, lines, remarks=remarks)


def mesh_passage(problem: PdeProblem) -> Passage:
    """The size of each group, by which a wrong mesh shows."""
    section, conditions = problem.section, problem.study.boundaries
    volume_unit, area_unit = (
        ("", "m", "m^2", "m^3")[dim] for dim in (section.dim, section.dim - 1)
    )
    table = [["group", "is", "size"]]
    for name, cells in section.regions.items():
        table.append([name, "a material", f"{section.volume(cells):.6g} {volume_unit}"])
    for name, facets in section.boundaries.items():
        role = "a boundary" if conditions.get(name) else "a boundary, with no condition"
        table.append([name, role, f"{section.area(facets):.6g} {area_unit}"])
    table += [[name, "not all on the surface", ""] for name in section.interfaces]
    held = [facets for name, facets in section.boundaries.items() if conditions.get(name)]
    whole = section.area(section.surface)
    sealed = max(round(whole - section.area(np.vstack([section.surface[:0], *held])), 12), 0.0)
    remarks = [
        f"{100 * sealed / whole:.3g} % of the surface is sealed: {sealed:.6g} of {whole:.6g} {area_unit}".strip()
        + "."
    ]
    return Passage(
        "Mesh",
        ["The sizes are of the mesh before it is turned."] * problem.turned_axes,
        table,
        remarks,
    )


def passages(result: DesignOutcome | FitOutcome | CheckOutcome) -> list[Passage]:
    """All that a result has to say, its warnings apart."""
    if isinstance(result, FitOutcome):
        return fit_passages(result)
    if isinstance(result, CheckOutcome):
        return [
            check_passage(result),
            *([] if result.problem.wall else [mesh_passage(result.problem)]),
        ]
    found = []
    for answer in result.designs.values():
        found.append(design_passage(result, answer))
        if isinstance(result, VerifyOutcome):
            found.append(verify_passage(result, answer))
    return found
