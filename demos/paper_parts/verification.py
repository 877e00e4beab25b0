"""Section 2, concluded: fit noisy synthetic experiments, and see where their error is smallest."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fem_oed

from .common import COLOURS, HEAT_TITLES, MARKERS, Row, Run, bundled, legend, panels

QUICK = (6, 11, 12, 15, 16)  # on the grid: a poor frequency, and the four best

type Series = Mapping[str, Sequence[Any]]
"""The trials of each design."""


def redo(run: Run) -> None:
    study = bundled("paper_heat")
    source, runs = study.source, 20 if run.quick else 100
    omegas = list(map(float, study.variables["omega"]))
    study = study.replace(
        # The ranges end a fit that the readings hardly constrain. Near the best plans no
        # fit reaches them.
        parameters={
            name: {"value": p, "range": [p / 10, p * 10]}
            for name, p in source["parameters"].items()
        },
        variables={"A": [1.0], "omega": [omegas[i] for i in QUICK] if run.quick else omegas},
        sensors=[{**source["sensors"][0], "noise": 0.01, "every": 600 / 3050}],
    )
    by_omega = fem_oed.verify(study, runs=runs, over="omega", checkpoint=run.checkpoint)
    run.warn(by_omega.warnings)
    chosen = {name: answer.best.variables["omega"] for name, answer in by_omega.designs.items()}

    # One design at a time, so that each stays at the frequency that was chosen for a single sensor.
    by_count = {}
    for design in source["designs"]:
        name = design["name"]
        four = study.set(omega=chosen[name]).replace(designs=[{**design, "sensors": ["T"]}])
        result = fem_oed.verify(four, runs=runs, over="sensors", checkpoint=run.checkpoint)
        run.warn(result.warnings)
        by_count[name] = result.series[name]

    run.save("errors_by_frequency", rows(by_omega.series, "omega"))
    run.table(
        "errors_by_sensors", f"Errors of {runs} fits with 1 to 4 sensors", rows(by_count, "sensors")
    )
    verdicts = [
        verdict(name, parameter, trials, chosen[name])
        for name, trials in by_omega.series.items()
        for parameter in trials[0].rmse
    ]
    run.table(
        "errors",
        f"Where the error of {runs} fits is smallest, in grid steps from the chosen ω*",
        verdicts,
    )
    run.figure("errors", draw, by_omega.series, by_count, chosen)


def rows(series: Series, over: str) -> list[Row]:
    return [
        {
            "design": name,
            "parameter": parameter,
            over: trial.value,
            "rmse": trial.rmse[parameter],
            "predicted": trial.predicted[parameter],
            "coverage": trial.coverage[parameter],
            "failed": trial.failed,
        }
        for name, trials in series.items()
        for parameter in trials[0].rmse
        for trial in trials
    ]


def verdict(name: str, parameter: str, trials: Sequence[Any], omega: float) -> Row:
    chosen = [trial.value for trial in trials].index(omega)
    observed = [trial.rmse[parameter] for trial in trials]
    predicted = [trial.predicted[parameter] for trial in trials]
    smallest = int(np.nanargmin(observed))
    return {
        "design": name,
        "parameter": parameter,
        "chosen_omega": omega,
        "rmse": observed[chosen],
        "predicted": predicted[chosen],
        "smallest_rmse": observed[smallest],
        "at_omega": trials[smallest].value,
        "steps": smallest - chosen,
        "predicted_steps": int(np.argmin(predicted)) - chosen,
    }


def draw(by_omega: Series, by_count: Series, chosen: Mapping[str, float]) -> Figure:
    figure, axes = panels(
        "Errors of fits to noisy readings (markers), and as the Fisher matrix predicts (lines)",
        2,
        4,
    )
    parameters = list(by_omega["all"][0].rmse)
    for series in (by_omega, by_count):
        for name, trials in series.items():
            ax, values = next(axes), [trial.value for trial in trials]
            for parameter in trials[0].rmse:
                i = parameters.index(parameter)
                ax.plot(
                    values, [trial.predicted[parameter] for trial in trials], color=COLOURS[i], lw=1
                )
                observed = [trial.rmse[parameter] for trial in trials]
                ax.plot(
                    values,
                    observed,
                    MARKERS[i],
                    color=COLOURS[i],
                    ms=4,
                    mfc="none",
                    label=parameter,
                )
            ax.set(title=HEAT_TITLES[name], ylabel="root mean square error")
            if series is by_omega:
                ax.axvline(
                    chosen[name],
                    color="0.4",
                    ls="--",
                    lw=1,
                    label="frequency that the design chose",
                )
                ax.set(xlabel="frequency ω*, with one sensor", xscale="log", yscale="log")
            else:
                ax.set(
                    xlabel="sensors, at the chosen ω*",
                    xticks=values,
                    ylim=(0, 1.1 * ax.get_ylim()[1]),
                )
    legend(figure, panel=3)
    return figure
