"""Section 2: the best flux with which to find c, k0 and k1 in nonlinear conduction."""

import numpy as np
from matplotlib.figure import Figure

from .common import (
    COLOURS,
    HEAT_TITLES,
    MARKERS,
    Answers,
    Run,
    bundled,
    draw_sensitivity,
    legend,
    panels,
    surface,
)

# The paper's first table: the highest determinant, and the period 1/omega* at which it is reached.
PRINTED = {"c": (0.014, 20.4), "k0": (8.6, 71.6), "k1": (3.23, 63.2), "all": (0.0091, 29.7)}
K1_FROM_SI = 5e-4 * 293.15 / 0.118
COUNTS = (1, 2, 3, 4)


def redo(run: Run) -> None:
    study = bundled("paper_heat")
    if run.quick:
        study = study.replace(
            variables={"A": [0.6, 1.0], "omega": list(map(float, study.variables["omega"][9:19]))}
        )
    designs = study.source["designs"]

    counted = [
        {**design, "name": f"{design['name']}/{n}", "sensors": [f"T[{i}]" for i in range(n)]}
        for design in designs
        for n in COUNTS
    ]
    answers = run.design(study.replace(designs=counted))
    face = {name: answers[f"{name}/1"] for name in PRINTED}
    free = run.design(
        study.set(A=1).replace(designs=[{**design, "refine": True} for design in designs])
    )
    table = [
        {
            "design": name,
            "printed_det": det,
            "printed_period": period,
            "free_best_det": free[name].best.det,
            "free_best_period": 1 / free[name].best.variables["omega"],
            "best_A": face[name].best.variables["A"],
            "best_omega": face[name].best.variables["omega"],
            "det": face[name].best.det,
            "T_min": face[name].evidence.readings.min(),
        }
        for name, (det, period) in PRINTED.items()
    ]
    run.table("heat_table", "The first table: with the frequency free, then on the grid", table)

    counts = [
        {
            "design": name,
            **{f"det_{n}": answers[f"{name}/{n}"].best.det for n in COUNTS},
            "share_of_four_sensors": face[name].best.det / answers[f"{name}/4"].best.det,
        }
        for name in PRINTED
    ]
    run.table("heat_sensors", "The highest determinant with 1 to 4 sensors", counts)

    readings = {
        "k1 from its SI value": study.set(A=1, k1=K1_FROM_SI),
        "heat enters first": study.set(A=-1),
    }
    others = [
        {
            "reading": reading,
            "design": name,
            "det": answer.best.det,
            "period": 1 / answer.best.variables["omega"],
        }
        for reading, other in readings.items()
        for name, answer in run.design(other).items()
    ]
    run.table("heat_other_readings", "Two other ways to read the problem, on the grid", others)

    run.figure("heat_criterion", draw_criterion, face)
    run.figure("heat_sensors", draw_counts, answers)
    run.figure("heat_sensitivities", draw_sensitivities, free)
    run.figure("heat_fluxes", draw_fluxes, free)


def draw_criterion(answers: Answers) -> Figure:
    figure, axes = panels("The criterion det F over amplitude and frequency, with one sensor", 2, 2)
    for ax, (name, answer) in zip(axes, answers.items(), strict=True):
        amplitudes, omegas, det = surface(answer)
        figure.colorbar(ax.pcolormesh(np.log10(omegas), amplitudes, det, vmin=0))
        best = answer.best.variables
        ax.plot(
            np.log10(best["omega"]),
            best["A"],
            "*",
            color="white",
            mec="black",
            ms=12,
            label="our best",
        )
        ax.plot(-np.log10(PRINTED[name][1]), 1, "x", color=COLOURS[1], mew=2, label="printed best")
        ax.set(
            title=HEAT_TITLES[name],
            xlabel="log10 of frequency ω*",
            ylabel="amplitude A*",
            yticks=amplitudes,
        )
    legend(figure)
    return figure


def draw_counts(answers: Answers) -> Figure:
    figure, axes = panels("The criterion over frequency and number of sensors, at A* = 1", 2, 2)
    for ax, (name, (det, period)) in zip(axes, PRINTED.items(), strict=True):
        for n, colour, marker in zip(COUNTS, COLOURS, MARKERS, strict=True):
            _, omegas, ours = surface(answers[f"{name}/{n}"])
            ax.semilogx(omegas, ours[-1], color=colour, marker=marker, ms=3, lw=1, label=f"N = {n}")
        ax.plot(1 / period, det, "*", color="white", mec="black", ms=11, label="printed best")
        ax.set(title=HEAT_TITLES[name], xlabel="frequency ω*", ylabel="det F")
    legend(figure)
    return figure


def draw_sensitivities(answers: Answers) -> Figure:
    figure, axes = panels("Sensitivities under each experiment's best flux", 2, 4)
    for answer in answers.values():
        ax, evidence = next(axes), answer.evidence
        for name, curve in zip(answer.estimate, evidence.sensitivities[0].T, strict=True):
            i = list(answer.values).index(name)
            style = ("-", "--", ":")[i]
            ax.plot(
                evidence.times,
                curve / answer.values[name],
                style,
                color=COLOURS[i],
                label=f"∂u/∂{name}",
            )
        ax.set(title=HEAT_TITLES[answer.name], xlabel="time t*", ylabel="sensitivity at x* = 0")
        ax.legend(frameon=False)
    for name in ("c", "k0", "k1"):
        draw_sensitivity(next(axes), answers[name], "T", f"∂u/∂{name}")
    next(axes).remove()
    return figure


def draw_fluxes(answers: Answers) -> Figure:
    figure, (flux, face) = panels("The best fluxes, and the temperatures that they cause", 1, 2)
    for (name, answer), colour, style in zip(
        answers.items(), COLOURS, ("-", "--", ":", "-."), strict=True
    ):
        times, best = answer.evidence.times, answer.best.variables
        outward = best["A"] * np.sin(2 * np.pi * best["omega"] * times)
        flux.plot(times, outward, style, color=colour, label=HEAT_TITLES[name])
        face.plot(times, answer.evidence.readings[0], style, color=colour)
    flux.set(xlabel="time t*", ylabel="flux q* out of the sample")
    face.set(xlabel="time t*", ylabel="u = T / 293.15 K at x* = 0")
    legend(figure)
    return figure
