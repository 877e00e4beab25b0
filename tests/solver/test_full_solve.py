"""A nonlinear mesh under weather keeps its tolerance, with few steps and factorisations."""

from collections import Counter

from mpi4py import MPI

import numpy as np
import pytest
from conftest import BUNDLED, slow
from dolfinx import mesh as meshes
from petsc4py import PETSc

import fem_oed
from fem_oed.solver import Solver
from fem_oed.solver.stages.assembled.linear import LinearSolver, _BlockCopy

HOURS = 55  # with the sun at the half hours, enough rows for a long record
THICKNESS = 0.2
DEEP = {"field": "T", "at": [0.15, 0.01]}
NEAR_SURFACE = {"field": "RH", "at": [0.01, 0.01]}
FLUX = {"field": "heat_flux", "on": "outside"}


def strip():
    """Return a section through a brick wall, whose cells are thinner towards the outside."""
    mesh = meshes.create_rectangle(MPI.COMM_SELF, [[0, 0], [1, 0.02]], [12, 1])
    mesh.geometry.x[:, 0] = THICKNESS * mesh.geometry.x[:, 0] ** 2
    facets = meshes.locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[0], 0))
    tags = meshes.meshtags(mesh, 1, facets, 1)
    return fem_oed.Section.from_dolfinx(
        mesh, materials="brick", facet_tags=tags, boundaries={"outside": 1}
    )


def brick_under_weather(sensor, tolerance=1e-3):
    weather = {
        "file": str(BUNDLED / "facade.wac"),
        "azimuth": "west",
        "absorptance": 0.6,
        "rain_exposure": 0,
        "start": "1 August",
    }
    brick = {
        "heat_capacity": 1.5e6,
        "conductivity": "k*(1 + w/200)",
        "moisture_content": "4*RH/(1.1 - RH)",
        "vapour_permeability": 2e-11,
    }
    model = {"physics": "hygrothermal", "initial": {"T": 290, "RH": 0.6}, "spatial_error": False}
    return fem_oed.Study(
        duration=HOURS * 3600,
        parameters={"k": 0.6},
        model=model | {"mesh": strip(), "tolerance": tolerance},
        materials={"brick": brick},
        boundaries={"outside": {"weather": weather}},
        sensors=[sensor | {"name": "s", "noise": 0.1, "every": 3600}],
        designs=[{"name": "d", "estimate": ["k"]}],
    )


@pytest.fixture
def solves(monkeypatch):
    """Count the steps, iterations and factorisations of each solve."""
    counts = []
    attempt = Solver._attempt

    def counted_attempt(*args, **keywords):
        counts.append(Counter())
        result = attempt(*args, **keywords)
        counts[-1]["steps"] = len(result.trace.times)
        return result

    def count(name):
        method = getattr(LinearSolver, name)

        def counted(*args):
            counts[-1][name] += 1
            return method(*args)

        monkeypatch.setattr(LinearSolver, name, counted)

    monkeypatch.setattr(Solver, "_attempt", counted_attempt)
    count("factor")
    count("solve")
    return counts


@pytest.mark.parametrize("sensor", [DEEP, slow(NEAR_SURFACE), slow(FLUX)], ids=str)
def test_the_information_is_within_the_tolerance_of_a_much_finer_solve(sensor):
    result, exact = (
        fem_oed.design(brick_under_weather(sensor, tolerance)).designs["d"].best.fisher
        for tolerance in (1e-3, 3e-5)
    )
    assert result == pytest.approx(exact, rel=1e-3)


def test_a_lone_plan_is_solved_on_two_levels_once_and_keeps_its_factors(solves):
    fem_oed.design(brick_under_weather(DEEP))
    _, fine = solves
    assert fine["factor"] < fine["steps"] / 3
    assert fine["solve"] < 3 * fine["steps"]


def test_the_block_copy_of_a_matrix_follows_its_values():
    pattern = np.kron([[1, 1, 0], [1, 1, 1], [1, 0, 1]], np.ones((2, 2)))
    dense = pattern * np.arange(1, 37).reshape(6, 6)
    source = PETSc.Mat().createAIJ(6, bsize=2, nnz=6, comm=MPI.COMM_SELF)
    for row, column in np.argwhere(dense).tolist():
        source[row, column] = dense[row, column]
    source.assemble()
    copy = _BlockCopy(source)
    for factor in (1, 2):
        source.scale(factor)
        copy.update()
        assert (copy.matrix[:, :] == factor * dense).all()
