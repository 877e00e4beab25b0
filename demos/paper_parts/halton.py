"""Section 2, continued: how the best frequency moves when k0 and k1 are uncertain."""

from matplotlib.figure import Figure

from .common import HEAT_TITLES, Answers, Run, bundled, panels

# 0.1 to 0.2 W/m/K, and 1e-4 to 1e-3 W/m/K², in the ratio that the paper's nominal values bear
# to k0* and k1*.
RANGES = {"k0": [0.847, 1.695], "k1": [0.024, 0.24]}


def redo(run: Run) -> None:
    study = bundled("paper_heat")
    source, samples = study.source, 8 if run.quick else 100
    # The paper's grid steps by 27 %, which would hide most of the movement.
    omegas = {"from": 0.008, "to": 0.1, "count": 10 if run.quick else 100, "spacing": "log"}
    study = study.replace(
        parameters=source["parameters"]
        | {k: {"value": source["parameters"][k], "range": RANGES[k]} for k in RANGES},
        variables={"A": [1.0], "omega": omegas},
        designs=[{**design, "robust": {"samples": samples}} for design in source["designs"]],
    )
    answers = run.design(study)

    each, summary = [], []
    for name, answer in answers.items():
        across = answer.robust
        k0, k1, best = across.parameters["k0"], across.parameters["k1"], across.own_best[:, 1]
        each += [
            {"design": name, "k0": a, "k1": b, "best_omega": w}
            for a, b, w in zip(k0, k1, best, strict=True)
        ]
        summary.append(
            {
                "design": name,
                "lowest_omega": best.min(),
                "highest_omega": best.max(),
                "robust_omega": answer.best.variables["omega"],
                "its_worst_efficiency": across.efficiency.min(),
            }
        )
    run.save("halton_samples", each)
    run.table("halton", f"The best frequency across {samples} Halton samples", summary)
    run.figure("halton", draw, answers)


def draw(answers: Answers) -> Figure:
    figure, axes = panels("The best frequency for each Halton sample", 2, 2)
    every = [omega for answer in answers.values() for omega in answer.robust.own_best[:, 1]]
    for ax, (name, answer) in zip(axes, answers.items(), strict=True):
        samples, best = answer.robust.parameters, answer.robust.own_best[:, 1]
        dots = ax.scatter(samples["k0"], samples["k1"], c=best)
        dots.set_clim(min(every), max(every))
        ax.set(
            title=f"{HEAT_TITLES[name]}\nω* from {best.min():.4f} to {best.max():.4f}",
            xlabel="k0*",
            ylabel="k1*",
        )
    figure.colorbar(dots, ax=figure.axes, label="best ω*")
    return figure
