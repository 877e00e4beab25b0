"""Every Fisher entry of every plan is within tolerance * sqrt(F_ii F_jj) of the exact one."""

import os

import numpy as np
import pytest
from conftest import ROOT, bundled, study

from fem_oed.doe import Sweep, design_problems
from fem_oed.problem import bind
from fem_oed.runtime.job import Job
from fem_oed.study.design_space import plan_grid
from fem_oed.workflows import ModelMaker

EVERY_PLAN = bool(os.environ.get("FEM_OED_EVERY_PLAN"))

LAYERS = """
duration = "{duration}"
parameters = {{ k = 0.04, c = 1.6e6, b = 4e-3, h = 10 }}
variables.period = {{ from = "{fastest}", to = "{duration}", count = 5, spacing = "log" }}
[model]
physics = "heat"
initial = {{ T = "288 + 30*x" }}
layers = [
  {{ material = "plaster", thickness = "12 mm" }},
  {{ material = "brick", thickness = "24 cm" }},
  {{ material = "wool", thickness = "9 cm" }},
]
[materials]
plaster = {{ heat_capacity = "9e5 + 4e6*exp(-((T - 296)/2)^2)", conductivity = 0.4 }}
brick = {{ heat_capacity = "c", conductivity = "{brick}" }}
wool = {{ heat_capacity = 3e4, conductivity = "k*exp(b*(T - 283))" }}
[boundaries.left]
h = "h"
T_air = "293 + 12*sin(2*pi*t/period)"
heat_flux = "40*max(0, sin(pi*t/period))"
[boundaries.right]
T = "steps(278, period/3, 268)"
[[sensors]]
name = "T"
field = "T"
along = {{ from = "3.7 mm", to = "33.1 cm", count = 4 }}
noise = 0.05
every = "{every}"
[[sensors]]
name = "q"
field = "heat_flux"
at = "26.3 cm"
noise = 0.5
every = "{every}"
[[designs]]
name = "near"
estimate = ["c", "h"]
sensors = ["T[0]"]
[[designs]]
name = "far"
estimate = ["k", "b"]
sensors = ["T[3]", "q"]
[[designs]]
name = "all"
estimate = ["k", "c", "b", "h"]
"""

KINKED = "table(T, 270, 0.6, 292, 0.7, 320, 1)"
SMOOTH = "0.7 + 0.2*tanh((T - 290)/15)"

STUDIES = {
    "paper_heat": lambda: bundled("paper_heat"),
    "paper_luikov": lambda: bundled("paper_luikov"),
    "one slow plan alone": lambda: bundled("paper_heat").set(A=1, omega=0.0016),
    "one fast plan alone": lambda: bundled("paper_heat").set(A=0.2, omega=0.1),
    "board": lambda: bundled("board"),
    "humidity_steps": lambda: bundled("humidity_steps"),
    "layers for an hour": lambda: study(
        LAYERS.format(duration="1 h", fastest="15 min", every="20 s", brick=KINKED)
    ),
    "layers for a week": lambda: study(
        LAYERS.format(duration="7 d", fastest="2 d", every="1 h", brick=SMOOTH)
    ),
    "layers for years": lambda: study(
        LAYERS.format(duration="1000 d", fastest="365 d", every="5 d", brick=SMOOTH)
    ),
}


def tabulate(given, tolerance):
    problem = bind(given.replace(model={**given.source["model"], "tolerance": tolerance}))
    plans = plan_grid(given)
    with Job(None) as job:
        sweep = Sweep(design_problems(problem), job, ModelMaker(job))
        table = sweep.run(
            plans if EVERY_PLAN else plans[np.unique(np.linspace(0, len(plans) - 1, 4).astype(int))]
        )
    assert not table.failures
    assert (table.errors <= tolerance).all()
    return table


@pytest.mark.parametrize("name", STUDIES)
def test_fisher_matrices_are_within_the_tolerance_of_a_much_finer_solve(name):
    given = STUDIES[name]()
    usual, fine = tabulate(given, 1e-3), tabulate(given, 3e-5)
    worst = 0.0
    for d in range(len(given.designs)):
        # Sensors that tie within the tolerance may be chosen differently.
        same = (usual.choices[d].sensors == fine.choices[d].sensors).all(axis=1)
        assert same.mean() > 0.7
        rough, exact = usual.choices[d].fisher[same], fine.choices[d].fisher[same]
        sizes = np.sqrt(np.einsum("...ii->...i", exact))
        sizes[sizes == 0] = np.inf
        worst = max(worst, np.abs((rough - exact) / sizes[..., None] / sizes[..., None, :]).max())
    print(f"{name}: worst entry off by {worst:.1e} over {len(same)} plans")
    assert worst < 1e-3


@pytest.mark.parametrize("seed", [216, 436, 11], ids=["by chance", "a gradient", "unresolved"])
def test_two_meshes_that_are_wrong_alike_are_not_believed(seed, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import promise

    with Job(None) as job:
        assert promise.measure(seed, job).actual < promise.TOLERANCE
