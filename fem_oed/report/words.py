"""Results in words and tables, for the terminal and the page alike."""

from dataclasses import dataclass, field, replace

import numpy as np

from fem_oed.estimation.outcome import Fitted, Trial, Verified
from fem_oed.planning.check import Checked
from fem_oed.planning.outcome import Answer, Designed
from fem_oed.report.display import Display, percent
from fem_oed.study.units import Unit


@dataclass(frozen=True)
class Passage:
    """A heading, statements, a table whose first row holds the titles, and remarks. All is plain text."""

    heading: str
    lines: list[str] = field(default_factory=list)
    table: list[list[str]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def _and(names: tuple[str, ...] | list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _some(names: list[str], most: int) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def _relative(value: float, size: float) -> str:
    return percent(value / abs(size)) if size else ""


def trade_offs(groups: tuple[tuple[str, ...], ...]) -> list[str]:
    """What cannot be told apart."""
    return [
        f"{_and(group)} trade off against each other."
        if group[1:]
        else f"The readings say nothing of {group[0]} by itself."
        for group in groups
    ]


def design_passage(result: Designed, answer: Answer) -> Passage:
    """What to run, where the sensors go, and what to expect."""
    show, best, ranking = Display(result.problem), answer.best, answer.ranking
    places = [
        f"{name} at {show.position(show.sensor(name), best.positions[name])}" if name in best.positions else name
        for name in best.sensors
    ]
    duration = show.time.show(result.problem.duration)
    lines = [f"Run {show.plan(best.variables) or 'the study as it stands'}, for {duration}."]
    lines.append(f"Sensors: {_some(places, 12)}.")
    if best.window:
        opens = result.problem.records.date(best.window[0]) if result.problem.signals else None
        date = f" (from {opens:%d %B, %H:%M})" if opens else ""
        lines.append(f"Monitor from t = {show.time.show(best.window[0])} to {show.time.show(best.window[1])}{date}.")
    table = [["parameter", "assumed", "standard deviation", "relative"]]
    for name in answer.estimate:
        unit, value, std = show.of_name(name), answer.values[name], best.std_once_fixed.get(name)
        cells = ["fix it", ""] if std is None else [unit.show(std, difference=True, digits=2), _relative(std, value)]
        table.append([name, unit.show(value), *cells])

    remarks = []
    if not answer.identifiable:
        lines.append(f"Singular: rank {answer.rank} of {len(answer.estimate)}. Not every parameter can be found.")
        remarks += trade_offs(answer.trade_offs)
        remarks.append(
            f"Fix {_and(answer.fix)}: the ranking and the deviations above assume it."
            if answer.rank
            else "No plan is better than another; change the sensors or the excitation."
        )
    for name, (low, high) in best.ranges.items():
        remarks.append(f"{name} stays between {show.of_field(name).show(low)} and {show.of_field(name).show(high)}.")
    if best.efficiency_bound < 1:
        remarks.append(
            f"These sensors are proven at least {np.floor(1000 * best.efficiency_bound) / 10:g} % efficient."
        )
    if len(gain := answer.evidence.gain) > 1 and (top := max(gain.values())) > 0:
        shares = ", ".join(f"{percent(value / top)} with {count}" for count, value in gain.items())
        remarks.append(f"Information by the number of sensors chosen: {shares}.")
    remarks += _robustness(show, answer) + _target(show, answer)
    count = int((ranking.status == "ok").sum())
    if len(ranking.status) > 1 or best.refined:
        remarks.append(f"{count} of {len(ranking.status)} plans are feasible{'; the best was refined' * best.refined}.")
    remarks += [f"Ruled out, {count}: {cause}." for cause, count in list(ranking.ruled_out.items())[:8]]
    return Passage(answer.name, lines, table, remarks)


def overview(result: Designed) -> list[list[str]]:
    """A table with a row for each design."""
    show, table = Display(result.problem), [["design", "run", "largest standard deviation"]]
    for answer in result.designs.values():
        scales = {name: abs(answer.values[name]) or show.study.parameters[name].scale for name in answer.estimate}
        shares = {name: std / scales[name] for name, std in answer.best.std_once_fixed.items()}
        worst = f"singular: rank {answer.rank} of {len(answer.estimate)}"
        if answer.identifiable:
            worst = f"{percent(max(shares.values()))} ({max(shares, key=shares.__getitem__)})"
        table.append([answer.name, show.plan(answer.best.variables) or "as it stands", worst])
    return table


def runners_up(result: Designed, answer: Answer, count: int = 6) -> list[list[str]]:
    """A table of the best feasible plans; empty where there is nothing to compare."""
    show, ranking = Display(result.problem), answer.ranking
    feasible = np.flatnonzero(ranking.status == "ok")
    if len(feasible) < 2 or not answer.best.criterion > 0:
        return []
    free = {name: i for i, (name, values) in enumerate(show.study.variables.items()) if len(values) > 1}
    top = feasible[np.argsort(-ranking.criterion[feasible], kind="stable")[:count]]
    differ = any({ranking.names[sensor] for sensor in ranking.sensors[i]} != set(answer.best.sensors) for i in top)
    units = {name: show.of_name(name) for name in free}
    titles = [f"{name} [{unit.text}]" if unit.text else name for name, unit in units.items()]
    table = [[*titles, "criterion", *["sensors"] * differ]]
    for i in top:
        values = [units[name].show(ranking.variables[i, j]).split()[0] for name, j in free.items()]
        share = f"{100 * ranking.criterion[i] / answer.best.criterion:.1f} %"
        table.append([*values, share, *[_some([ranking.names[sensor] for sensor in ranking.sensors[i]], 6)] * differ])
    return table


def _robustness(show: Display, answer: Answer) -> list[str]:
    if not (robust := answer.robust):
        return []

    def spread(efficiency: np.ndarray) -> str:
        mean = np.exp(np.log(efficiency).mean()) if efficiency.all() else 0.0
        return f"{percent(mean)} on average and {percent(efficiency.min())} at worst"

    samples = f"{len(robust.efficiency)} samples of {_and(list(robust.parameters))}"
    nominal = show.plan(robust.nominal_variables) or "the same, with its own sensors"
    return [
        f"Over {samples}, its efficiency is {spread(robust.efficiency)}.",
        f"The plan that trusts the guess ({nominal}) has {spread(robust.nominal_efficiency)}.",
    ]


def _target(show: Display, answer: Answer) -> list[str]:
    if not (target := answer.target):
        return []
    reached = _and([f"{name} to {percent(share)}" for name, share in target.reached.items()])
    if target.duration is not None:
        return [f"The target is reached after {show.time.show(target.duration)}, with {reached}."]
    stop = target.obstacle or "no longer run was tried"
    return [f"This design never reaches the target: {show.time.show(target.searched)} gives {reached}, and {stop}."]


def _trial_rows(show: Display, trial: Trial) -> list[list[str]]:
    rows = []
    for name, rmse in trial.rmse.items():
        errors = [
            show.of_name(name).show(value, difference=True, digits=3) if np.isfinite(value) else "none"
            for value in (trial.predicted[name], rmse)
        ]
        ratio, cover = rmse / trial.predicted[name], trial.coverage[name]
        rows.append([name, *errors, f"{ratio:.2f}" if ratio > 0 else "", f"{100 * cover:.0f} %" if cover >= 0 else ""])
    return rows


def verify_passage(result: Verified, answer: Answer) -> Passage:
    """The errors seen, beside those predicted."""
    show, heading = Display(result.problem), f"{answer.name}: verification"
    if answer.name not in result.at_best:
        return Passage(heading, ["Nothing can be identified, so nothing was fitted."])
    trial, series = result.at_best[answer.name], result.series[answer.name]
    lines = [f"{trial.runs} synthetic experiments at the best plan (seed {result.seed}); {trial.failed} fits failed."]
    remarks = [f"With {trial.runs} runs, chance alone moves the ratio by up to {percent(2 / np.sqrt(2 * trial.runs))}."]
    for name in trial.rmse if series else ():
        if usable := [other for other in series if other.failed <= 0.05 * other.runs]:
            seen, expected = (
                min(usable, key=lambda t: getattr(t, key)[name]).value or 0.0 for key in ("rmse", "predicted")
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


def _own_unit(result: Fitted, name: str) -> Unit:
    """The unit of a sensor's offset or displacement."""
    shift = not name.endswith(" offset")
    series = result.residuals[name.rpartition(" shift in " if shift else " offset")[0]]
    show = Display(series.problem)
    return show.length(series.sensor) if shift else replace(show.of_sensor(series.sensor), offset=0.0)


def fit_passages(result: Fitted) -> list[Passage]:
    """The estimates, and the residuals."""
    table = [["parameter", "estimate", "95 % interval", "standard deviation"]]
    for name, estimate in {**result.estimates, **result.sensor_estimates}.items():
        owner = next((problem for problem in result.problems if name in problem.study.parameters), None)
        unit = Display(owner).of_name(name) if owner else _own_unit(result, name)
        digits = int(np.clip(np.log10(abs(estimate.value) / estimate.std + 1) + 3, 3, 7)) if estimate.std else 4
        cells = ["not identifiable", ""]
        if estimate.interval and estimate.std:
            low, high = (unit.show(end, digits=digits) for end in estimate.interval)
            share = f" ({_relative(estimate.std, estimate.value)})" if owner and estimate.value else ""
            cells = [f"{low.split()[0]} to {high}", unit.show(estimate.std, difference=True, digits=2) + share]
        table.append([name, unit.show(estimate.value, digits=digits) + " (at a bound)" * estimate.at_bound, *cells])
    noise = (
        "the stated noise, taken as white" if result.noise_model == "white" else "the residuals' size and correlation"
    )
    remarks = [
        *trade_offs(result.trade_offs),
        f"The {'profile-likelihood ' * result.profiled}intervals rest on {noise}.",
    ]
    for i, j in np.argwhere(np.triu(np.abs(result.correlation) > 0.9, 1)).tolist():
        remarks.append(
            f"{result.identified[i]} and {result.identified[j]} correlate at {result.correlation[i, j]:+.3f}."
        )
    agreeing = f"; {result.starts_agreeing} of {result.starts} starts reached it" * (result.starts > 1)
    residuals = [["sensor", "readings", "root mean square", "stated noise", "lag-one autocorrelation"]]
    for name, series in result.residuals.items():
        unit = Display(series.problem).of_sensor(series.sensor)
        sizes = (unit.show(value, difference=True, digits=3) for value in (series.rms, series.sensor.noise or 0.0))
        residuals.append([name, str(len(series.times)), *sizes, f"{series.lag_one:.3f}"])
    lines = [f"The fit converged in {result.iterations} iterations{agreeing}."]
    return [Passage("Estimates", lines, table, remarks), Passage("Residuals", table=residuals)]


def _roughly(seconds: float) -> str:
    if seconds < 99:
        return f"{seconds:.2g} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def check_passage(result: Checked) -> Passage:
    """What will be solved, how well, and at what cost."""
    problem, study = result.problem, result.problem.study
    wall = f"{len(study.model.layers)} layer(s)" if study.model.layers else f"a {problem.section.dim}-D mesh"
    duration = Display(problem).time.show(problem.duration)
    lines = [
        f"The study is valid: {type(problem.physics).__name__} on {wall}, for {duration}.",
        f"{result.plans:,} plan(s) x {result.rows} set(s) of parameter values, {result.sensors:,} sensor(s), "
        f"{len(study.designs)} design(s), sensitivities to {_and(result.tangents) or 'nothing'}.",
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
        lines.append(f"Error of the {what} in space, by raising the degree: {result.space_error:.1e}.")
    time = _roughly(result.seconds)
    more = "; refining comes on top" * any(design.refine for design in study.designs)
    lines.append(f"Expect the sweep to take about {time} on one rank, in about {result.megabytes:.0f} MB a rank{more}.")
    remarks = [f"{len(result.failures)} of the trial solves failed, as in: {reason}." for reason in result.failures[:1]]
    return Passage(study.title or study.label, lines, remarks=remarks)


def passages(result: Designed | Fitted | Checked) -> list[Passage]:
    """All that a result has to say, its warnings apart."""
    if isinstance(result, Fitted):
        return fit_passages(result)
    if isinstance(result, Checked):
        return [check_passage(result)]
    found = []
    for answer in result.designs.values():
        found.append(design_passage(result, answer))
        if isinstance(result, Verified):
            found.append(verify_passage(result, answer))
    return found


def as_text(passage: Passage) -> str:
    """A passage as aligned plain text."""
    widths = [max(map(len, column)) for column in zip(*passage.table, strict=True)]
    table = ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in passage.table]
    lines = [passage.heading, *(f"  {line}" for line in (*passage.lines, *table, *passage.remarks))]
    return "\n".join(lines)
