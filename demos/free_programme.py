"""The programme that a design invents for the board, beside the best of the paper's sinusoids.

mpirun -n 2 python demos/free_programme.py    # writes free_programme.png
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import fem_oed

STUDIES = Path(fem_oed.__file__).parent / "studies"

sinusoid, free = (
    fem_oed.design(fem_oed.load(STUDIES / f"{name}.toml")).designs["thermal properties"]
    for name in ("board", "free_board")
)

if MPI.COMM_WORLD.rank == 0:
    gain = free.best.criterion / sinusoid.best.criterion
    print(f"The free programme has {gain:.2f} times the information of the best sinusoid.")

    figure = Figure(figsize=(11, 3.3), layout="constrained")
    heater, face, errors = figure.subplots(1, 3, width_ratios=[3, 3, 2])
    blue, red = "#0072b2", "#d55e00"
    t, (power, period) = sinusoid.evidence.times, sinusoid.best.variables.values()
    heater.plot(
        t / 3600, power * np.sin(np.pi * t / period) ** 2, "--", color=blue, label="best sinusoid"
    )
    heater.stairs(
        free.best.variables["power"],
        range(25),
        baseline=None,
        color=red,
        lw=2,
        label="free programme",
    )
    heater.set(
        title="What to run", xlabel="time [h]", ylabel="heater [W/m²]", xticks=range(0, 25, 6)
    )
    heater.legend(frameon=False)

    for answer, style, colour in ((sinusoid, "--", blue), (free, "-", red)):
        face.plot(t / 3600, answer.evidence.extremes["T"][:, 1] - 273.15, style, color=colour)
    face.axhline(60, color="black", linewidth=0.8, linestyle=":")
    face.text(24, 60.7, "limit", ha="right")
    face.set(
        title="The heated face",
        xlabel="time [h]",
        ylabel="temperature [°C]",
        xticks=range(0, 25, 6),
        ylim=(18, 66),
    )

    shares = [100 * free.best.std[name] / sinusoid.best.std[name] for name in free.estimate]
    errors.bar_label(errors.bar(free.estimate, shares, color=red, width=0.6), fmt="%.0f")
    errors.axhline(100, color=blue, linestyle="--")
    errors.set(
        title=f"{gain:.1f} times the information",
        ylabel="error [% of the sinusoid's]",
        ylim=(0, 110),
    )
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig("free_programme.png", dpi=150)
