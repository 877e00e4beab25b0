"""The rows of each CSV file."""

import numpy as np

from fem_oed.doe import DesignOutcome
from fem_oed.estimation import FitOutcome
from fem_oed.problem import PdeProblem, switch_times
from fem_oed.report.export.csv import Rows, columns
from fem_oed.report.text.units import PROGRAMME, Display
from fem_oed.workflows import SimulationOutcome

_SCHEDULE_ROWS = 1440


def plans(result: DesignOutcome) -> Rows:
    """A row for each design and plan."""
    windows = any(answer.best.window for answer in result.designs.values())
    titles = ["status", "sensors", "det", "criterion", "reason", *["window_start"] * windows]
    yield ["design", *result.problem.study.variables, *titles]
    for answer in result.designs.values():
        ranking = answer.ranking
        for i, status in enumerate(ranking.status):
            sensors = " ".join(ranking.names[sensor] for sensor in ranking.sensors[i]) * (
                status != "failed"
            )
            figures = [
                ranking.det[i],
                ranking.criterion[i],
                ranking.reason[i],
                *[ranking.window[i]] * windows,
            ]
            yield [answer.name, *ranking.variables[i], status, sensors, *figures]


def excitation(problem: PdeProblem, case: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Times, and the boundary values and sources that are known without a solve. A switch has two rows."""
    duration = problem.duration
    switches = np.unique(switch_times(problem, case[None]))
    switches = switches[(switches >= 0) & (switches < duration)]
    times = np.concatenate([np.linspace(0, duration, _SCHEDULE_ROWS + 1), switches])
    times = np.unique(
        np.concatenate([times, *(problem.records.series[name][0] for name in problem.signals)])
    )
    times = np.sort(
        np.append(times[(times >= 0) & (times <= duration)], switches + 1e-12 * duration)
    )
    values = problem.values(case[None], times)
    given = {
        f"{name}.{key}": law
        for name, keys in problem.study.boundaries.items()
        for key, law in keys.items()
    }
    given |= {
        key: law for key, law in problem.as_written.expressions() if key.endswith(".heat_source")
    }
    known = [law for law in given.values() if law.names <= values.keys() - set("xyz")]
    given |= {
        f"{PROGRAMME}.{name}": each.signal
        for name, each in problem.programmes.items()
        if each.signal not in known
    }
    series = {
        key: np.broadcast_to(law.evaluate(values), (1, len(times)))[0]
        for key, law in given.items()
        if law.names <= values.keys() - set("xyz")
    }
    return times, series


def schedule(result: DesignOutcome) -> Rows:
    """Each best plan's boundary values over time, in the study's units, for a chamber's controller."""
    show = Display(result.problem)
    has_runs = any(answer.later_evidence for answer in result.designs.values())
    runs = [
        (run, each.run(run))
        for each in result.designs.values()
        for run in range(1, 2 + len(each.later_evidence))
    ]
    for number, (run, answer) in enumerate(runs):
        times, series = excitation(result.problem, answer.case)
        units = [show.of_signal(key) for key in series]
        if not number:
            titles = (
                f"{key} [{unit.text}]" if unit.text else key
                for key, unit in zip(series, units, strict=True)
            )
            yield ["design", *["run"] * has_runs, "t", *titles]
        shown = [
            (values - unit.offset) / unit.scale
            for values, unit in zip(series.values(), units, strict=True)
        ]
        for row in zip(times, *shown, strict=True):
            yield [answer.name, *[run] * has_runs, *(float(f"{value:.9g}") for value in row)]


def sensitivities(result: SimulationOutcome) -> Rows:
    """The readings' derivatives by each parameter."""
    series = {
        f"d({sensor})/d({name})": v
        for sensor, each in result.sensitivities.items()
        for name, v in each.items()
    }
    return columns(result.times, series)


def residuals(result: FitOutcome) -> Rows:
    """A row for each reading that was fitted."""
    yield ["sensor", "t", "measured", "model", "residual"]
    for name, series in result.residuals.items():
        yield from (
            [name, *row]
            for row in zip(series.times, series.measured, series.model, series.values, strict=True)
        )


def predictions(result: FitOutcome) -> Rows:
    """A row for each reading that was held out."""
    yield ["sensor", "t", "measured", "model", "low", "high"]
    for name, each in result.predictions.items():
        series = (
            each.times,
            each.measured,
            each.model,
            each.model - each.band,
            each.model + each.band,
        )
        yield from ([name, *row] for row in zip(*series, strict=True))
