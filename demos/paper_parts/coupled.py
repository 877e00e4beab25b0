"""Section 3: the best frequencies of the heat and vapour fluxes, for twenty experiments."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .common import COLOURS, Answers, Row, Run, bundled, draw_sensitivity, legend, panels, surface

# The paper's second table: the highest determinant, the two periods in days, and the number
# of sensors of each field.
PRINTED = {
    "c10 from u": (6.03, 27.2, 27.2, 1),
    "d10 from u": (288, 78.1, 20.9, 1),
    "d11 from u": (181, 78.1, 101.7, 1),
    "d20 from u": (0.53, 7.3, 7.3, 1),
    "d20 from v": (0.99, 60, 9.5, 1),
    "d20 from uv": (1.53, 9.5, 9.5, 1),
    "d21 from u": (133, 78.1, 27.2, 1),
    "d21 from v": (140, 9.5, 27.2, 1),
    "d21 from uv": (276, 78.1, 27.2, 1),
    "c20 from u": (0.02, 20.9, 20.9, 1),
    "c20 from v": (0.03, 9.5, 27.2, 1),
    "c20 from uv": (0.05, 27.2, 27.2, 1),
    "c21 from u": (0.004, 35.4, 20.9, 1),
    "c21 from v": (0.014, 78.1, 12.3, 1),
    "c21 from uv": (0.017, 78.1, 12.3, 1),
    "all from uv": (4.5e-9, 27.2, 12.3, 3),
    "moisture from u": (0.001, 60, 20.9, 3),
    "moisture from v": (0.15, 12.3, 27.2, 3),
    "moisture from uv": (0.2, 35.4, 16, 2),
    "thermal from u": (137, 16, 16, 2),
}
DAYS = 495e-5  # a period in the paper's days, times omega*
COUNTS = (1, 2, 3)


def redo(run: Run) -> None:
    study = bundled("paper_luikov")
    if run.quick:
        omegas = [float(study.variables["omega1"][i]) for i in (6, 7, 8, 9, 10, 11, 19)]
        study = study.replace(variables={"omega1": omegas, "omega2": omegas})

    counted = [
        {**design, "name": f"{design['name']}/{n}", "sensors": sensors(design["name"], n)}
        for design in study.source["designs"]
        for n in COUNTS
    ]
    by_count = run.design(study.replace(designs=counted))
    answers = {name: by_count[f"{name}/{printed[3]}"] for name, printed in PRINTED.items()}
    run.table(
        "coupled_table", "The second table", [row(name, answer) for name, answer in answers.items()]
    )

    counts = [
        {"design": name, **{f"det_{n}": by_count[f"{name}/{n}"].best.det for n in COUNTS}}
        for name in PRINTED
    ]
    run.table(
        "coupled_sensors", "The highest determinant with 1 to 3 sensors of each field", counts
    )

    ranking = answers["d10 from u"].ranking
    omega1, omega2 = ranking.variables[np.nanargmin(ranking.det)].tolist()
    worst = run.design(study.set(omega1=omega1, omega2=omega2))

    run.figure("coupled_criterion", draw_criterion, answers)
    run.figure("coupled_sensors", draw_counts, by_count)
    run.figure("coupled_sensitivities", draw_sensitivities, answers, worst)


def sensors(name: str, count: int) -> list[str]:
    return [f"{field}[{i}]" for field in name.partition(" from ")[2] for i in range(count)]


def heat_matters(answer: Any) -> bool:
    """Whether a temperature is read, or the heat flux moves the criterion beyond its error."""
    det = surface(answer)[2]
    return any(s.startswith("u") for s in answer.best.sensors) or bool(
        np.ptp(det, axis=0).max() > 2e-3 * det.max()
    )


def row(name: str, answer: Any) -> Row:
    det, days1, days2, count = PRINTED[name]
    ours: list[str | float] = ["none", "none"]
    if answer.identifiable:
        ours = [DAYS / omega for omega in answer.best.variables.values()]
        ours[0] = ours[0] if heat_matters(answer) else "any"
    return {
        "design": name,
        "sensors": count,
        "parameters": len(answer.estimate),
        "rank": answer.rank,
        "printed_det": det,
        "det": answer.best.det,
        "printed_days1": days1,
        "days1": ours[0],
        "printed_days2": days2,
        "days2": ours[1],
    }


def draw_criterion(answers: Answers) -> Figure:
    figure, axes = panels(
        "The criterion det F over the two frequencies (dashed: our best, at any heat frequency)",
        5,
        4,
    )
    for ax, (name, answer) in zip(axes, answers.items(), strict=True):
        ax.set_title(name)
        if not answer.identifiable:
            ax.text(
                0.5,
                0.5,
                f"zero for every plan:\nrank {answer.rank} of {len(answer.estimate)}",
                ha="center",
            )
            ax.set_axis_off()
            continue
        heat, vapour, det = surface(answer)
        figure.colorbar(ax.pcolormesh(np.log10(heat), np.log10(vapour), det.T, vmin=0))
        best = np.log10(list(answer.best.variables.values()))
        if heat_matters(answer):
            ax.plot(*best, "*", color="white", mec="black", ms=12, label="our best")
        else:
            ax.axhline(best[1], color="black", ls="--")
        ax.plot(
            *np.log10(DAYS / np.array(PRINTED[name][1:3])),
            "x",
            color=COLOURS[1],
            mew=2,
            label="printed best",
        )
        ax.set(xlabel="log10 of heat frequency ω1*", ylabel="log10 of vapour frequency ω2*")
    legend(figure)
    return figure


def draw_counts(answers: Answers) -> Figure:
    names = [name for name in PRINTED if answers[f"{name}/3"].identifiable]
    figure, (ax,) = panels("The best criterion by number of sensors of each field", 1, 1)
    figure.set_size_inches(6.8, 5.5)
    for n, colour, marker in zip(COUNTS, COLOURS, "os^", strict=False):
        shares = [
            100 * answers[f"{name}/{n}"].best.det / answers[f"{name}/3"].best.det for name in names
        ]
        ax.plot(shares, names, marker, color=colour, mfc="none", label=f"N = {n}")
    ax.set(xlabel="share of det F with three sensors, %")
    ax.invert_yaxis()
    ax.grid(color="0.9")
    legend(figure)
    return figure


def draw_sensitivities(best: Answers, worst: Answers) -> Figure:
    figure, axes = panels("Sensitivities over time and depth", 2, 2)
    draw_sensitivity(next(axes), worst["d10 from u"], "T", "∂u/∂d10, worst plan")
    draw_sensitivity(next(axes), best["d10 from u"], "T", "∂u/∂d10, best plan")
    draw_sensitivity(next(axes), best["c21 from uv"], "T", "∂u/∂c21, best plan")
    draw_sensitivity(next(axes), best["c21 from uv"], "Pv", "∂v/∂c21, best plan")
    return figure
