"""The estimated error in space on a mesh, against problems whose answers are known."""

import json
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import basix
import numpy as np
import pytest
from conftest import run, slow
from dolfinx import mesh as meshes
from scipy.special import erfc

import fem_oed
from fem_oed.problem import split_cells
from fem_oed.solver.spatial import finer_space

FACTOR = 3  # by which an estimate may miss the true error
REST = 300.0  # K
TIMES = 2.5e-4 * np.arange(1, 21)  # of the readings of `heated`

# The resistance of three squares in an L, from one end to the other, by conformal mapping.
SQUARES_IN_AN_L = 2.558523


def box(counts, cell_type="triangle"):
    """The unit square or cube, with the boundary "hot" at x = 0."""
    create = meshes.create_unit_square if len(counts) == 2 else meshes.create_unit_cube
    mesh = create(MPI.COMM_SELF, *counts, cell_type=meshes.CellType[cell_type])
    section = fem_oed.Section.from_dolfinx(mesh, materials="solid")
    return replace(section, boundaries={"hot": facets_at(section, axis=0, value=0.0)})


def facets_at(section, axis, value):
    cells, local = section.surface.T
    vertices = np.array(basix.topology(basix.CellType[section.cell_type])[-2])[local]
    coordinates = section.points[section.cells[cells[:, None], vertices], axis]
    return section.surface[np.isclose(coordinates, value).all(axis=1)]


def l_shape(count):
    """The unit square without its upper right quarter. The ends are "hot" and "cold"."""
    square = box((count, count))
    cells = square.cells[(square.points[square.cells].mean(axis=1) < 0.5).any(axis=1)]
    regions = {"solid": np.arange(len(cells))}
    section = fem_oed.Section.from_groups("triangle", square.points, cells, regions, {})
    ends = {"hot": facets_at(section, 0, 1.0), "cold": facets_at(section, 1, 1.0)}
    return replace(section, boundaries=ends)


def heat_study(section, *, growth=0.0, initial=REST, model=None, **tables):
    """Conductivity and capacity both grow with T, so Kirchhoff's potential obeys a linear law."""
    law = f"(1 + {growth}*(T - {REST}))" if growth else "1"
    start = initial if initial == "steady" else {"T": initial}
    return fem_oed.Study(
        parameters={"k": 1.0},
        model={"physics": "heat", "mesh": section, "initial": start, "tolerance": 1e-4}
        | (model or {}),
        materials={"solid": {"conductivity": f"k*{law}", "heat_capacity": law}},
        **tables,
    )


def rise_at(potential, growth):
    """Invert Kirchhoff's potential, which is rise + growth * rise² / 2."""
    return 2 * potential / (1 + np.sqrt(1 + 2 * growth * potential))


def heated_half_space(x, times, flux=10.0):
    """The potential under a constant flux from t = 0, for a diffusivity of one."""
    depth = x / (2 * np.sqrt(times))
    return 2 * flux * np.sqrt(times) * (np.exp(-(depth**2)) / np.sqrt(np.pi) - depth * erfc(depth))


def heated(section, *, at=0.0, flux=10.0, **options):
    """A flux into x = 0, for so short a time that the heat stays within a depth of 0.2."""
    point = [at, 0.37, 0.41][: section.dim]
    sensor = {"name": "T", "field": "T", "at": point, "every": 2.5e-4, "noise": 1e-3}
    tables = {"duration": 5e-3, "boundaries": {"hot": {"heat_flux": flux}}, "sensors": [sensor]}
    return heat_study(section, **tables | options)


def logged(folder, name, unit, times, values):
    """Write one column of a logger's file, and return its entry of [[data]]."""
    file = folder / "logger.csv"
    np.savetxt(file, np.c_[times, values], delimiter=",", header=f"t [s],{name}", comments="")
    return {"file": str(file), "columns": {name: {"column": name, "unit": unit}}}


def assert_estimates(estimate, true_error):
    print(f"true error {true_error:.2g}, estimate over that {estimate / true_error:.2f}")
    assert true_error / FACTOR < estimate < true_error * FACTOR


def error_of(result, exact_rise, start=REST):
    exact = REST + exact_rise
    return np.linalg.norm(result.readings["T"][1:] - exact) / np.linalg.norm(exact - start)


@pytest.mark.parametrize(
    "section",
    [
        lambda: box((2, 3)),
        lambda: box((2, 3), "quadrilateral"),
        lambda: box((2, 1, 2), "tetrahedron"),
    ],
)
def test_splitting_keeps_the_body_and_its_boundaries_and_leaves_no_crack(section):
    whole = section()
    whole = replace(whole, points=whole.points * (1 + whole.points[:, :1] ** 2))
    whole = replace(whole, regions={"solid": np.arange(3), "rest": np.arange(3, len(whole.cells))})
    split = split_cells(whole)
    assert len(split.cells) == 2**whole.dim * len(whole.cells)
    assert len(split.surface) == 2 ** (whole.dim - 1) * len(whole.surface)
    for name, cells in whole.regions.items():
        assert split.volume(split.regions[name]) == pytest.approx(whole.volume(cells))
    assert sorted(split.boundaries["hot"].tolist()) == sorted(facets_at(split, 0, 0.0).tolist())


@pytest.mark.parametrize("growth", [0.0, slow(0.05)])
@pytest.mark.parametrize("count", [2, 5])
def test_the_error_of_a_smooth_field_is_estimated(count, growth):
    mode = "5*cos(pi*x)*cos(pi*y)"
    initial = f"{REST} + 2*{mode}/(1 + sqrt(1 + 2*{growth}*{mode}))"
    sensor = {"name": "T", "field": "T", "at": [0.13, 0.28], "every": 0.005}
    study = heat_study(
        box((count, count)), growth=growth, initial=initial, duration=0.1, sensors=[sensor]
    )
    result = fem_oed.simulate(study)
    potential = (
        5 * np.cos(0.13 * np.pi) * np.cos(0.28 * np.pi) * np.exp(-2 * np.pi**2 * result.times)
    )
    rise = rise_at(potential, growth)
    assert_estimates(result.spatial_error, error_of(result, rise[1:], REST + rise[0]))


@pytest.mark.parametrize("growth", [0.0, slow(0.5)])
@pytest.mark.parametrize("counts", [(2, 2), (6, 2), (20, 2), slow((5, 1, 1))])
def test_the_error_in_a_boundary_layer_is_estimated_and_placed(counts, growth):
    section = box(counts, "triangle" if len(counts) == 2 else "tetrahedron")
    result = fem_oed.simulate(heated(section, growth=growth))
    exact = rise_at(heated_half_space(0.0, result.times[1:]), growth)
    assert_estimates(result.spatial_error, error_of(result, exact))
    assert result.spatial_estimate.point[0] < max(1 / counts[0], 0.1)


@pytest.mark.parametrize("growth", [0.0, slow(0.1)])
@pytest.mark.parametrize("count", [2, 8])
def test_the_error_at_a_re_entrant_corner_is_estimated_and_placed(count, growth):
    study = heat_study(
        l_shape(count),
        growth=growth,
        initial="steady",
        duration=1.0,
        boundaries={"hot": {"T": REST + 10}, "cold": {"T": REST}},
        sensors=[
            {"name": "flow", "field": "heat_flux", "on": "hot"},
            {"name": "T", "field": "T", "at": [0.25, 0.25]},  # at rest, and exact by symmetry
        ],
    )
    result = fem_oed.simulate(study)
    exact = (10 + growth * 10**2 / 2) / SQUARES_IN_AN_L
    assert_estimates(result.spatial_error, abs(result.readings["flow"][-1] / exact - 1))
    assert np.abs(np.array(result.spatial_estimate.point) - 0.5).max() < 1 / count


def test_only_an_error_that_matters_gets_a_warning_and_it_says_where_to_refine():
    coarse, fine = (fem_oed.simulate(heated(box((count, 2)))) for count in (3, 40))
    (warning,) = coarse.warnings
    assert 'Refine the mesh, first in "solid" around' in warning
    assert not fine.warnings
    assert f"in space, by a finer solve: {fine.spatial_error:.1e}" in str(fine)


def test_a_pulse_between_the_rows_that_long_steps_would_see_is_not_missed(tmp_path):
    times = np.linspace(0, 5e-3, 1001)
    flux = np.where(np.isin(np.arange(1001), [502, 503]), 1e3, 0.0)
    data = logged(tmp_path, "q", "W/m^2", times, flux)
    result = fem_oed.simulate(heated(box((6, 2)), flux="q", data=[data]))
    since = result.times[1:] - times[502:504].mean()
    exact = np.where(since > 0, 2e3 * times[1] / np.sqrt(np.pi * np.abs(since)), 0.0)
    assert_estimates(result.spatial_error, error_of(result, exact))


def test_a_daily_cycle_in_weeks_of_records_is_not_missed(tmp_path):
    """With a diffusivity of one, the cycle reaches 170 m deep. The truth is Duhamel's integral."""
    times = 3600.0 * np.arange(20 * 24 + 1)
    flux = 0.01 * np.sin(2 * np.pi * times / 86400)
    square = box((12, 1))
    study = heat_study(
        replace(square, points=5000 * square.points),
        model={"tolerance": 1e-3},
        duration=times[-1],
        boundaries={"hot": {"heat_flux": "q"}},
        sensors=[{"name": "T", "field": "T", "at": [0, 1850], "every": 3600}],
        data=[logged(tmp_path, "q", "W/m^2", times, flux)],
    )
    result = fem_oed.simulate(study)
    changes_of_slope = np.diff(np.diff(flux) / 3600, prepend=0.0)
    ages = np.maximum(times[1:, None] - times[:-1], 0.0)
    exact = 4 / (3 * np.sqrt(np.pi)) * ages**1.5 @ changes_of_slope
    assert_estimates(result.spatial_error, error_of(result, exact))


def test_the_key_switches_it_off_and_a_layered_wall_has_none():
    off = fem_oed.simulate(heated(box((3, 2)), model={"spatial_error": False}))
    assert off.spatial_error is None
    assert not off.warnings
    assert "in space" not in str(off)
    assert fem_oed.simulate(water_uptake(None)).spatial_error is None
    with pytest.raises(fem_oed.InputError, match="spatial_error: goes with a mesh"):
        water_uptake(None, spatial_error=False)


def test_an_error_that_costs_too_much_is_said_to_be_unknown(monkeypatch):
    monkeypatch.setitem(finer_space._MAX_UNKNOWNS, 2, 10)
    result = fem_oed.simulate(heated(box((3, 2))))
    assert result.spatial_error is None
    assert "The error in space is unknown, since a finer solve would have" in result.warnings[0]


def exact_information(x, noise=1e-3, step=1e-6):
    """The information on k. The rise is the potential at the time k t, divided by k."""
    above, below = (heated_half_space(x, k * TIMES) / k for k in (1 + step, 1 - step))
    return np.sum(((above - below) / (2 * step * noise)) ** 2)


def test_a_design_states_the_error_of_its_chosen_sensors_as_check_does(tmp_path):
    candidates = {"from": [0.0, 0.37], "to": [0.3, 0.37], "count": [4, 1]}
    sensor = {"name": "T", "field": "T", "region": candidates, "every": 2.5e-4, "noise": 1e-3}
    design = {"name": "d", "estimate": ["k"], "choose": 1}
    study = heated(box((6, 2)), sensors=[sensor], designs=[design])
    result = fem_oed.design(study)
    best = result.designs["d"].best
    assert [*best.positions.values()] == [(0.0, 0.37)]
    exact = exact_information(0.0)
    assert_estimates(result.spatial_error, abs(best.fisher[0, 0] / exact - 1))
    assert not any("choice of sensors" in warning for warning in result.warnings)
    assert fem_oed.check(study).spatial_error == pytest.approx(result.spatial_error, rel=0.05)

    result.save(tmp_path, report=False)
    assert (
        json.loads((tmp_path / "result.json").read_text())["spatial_error"] == result.spatial_error
    )


def test_a_design_warns_if_the_mesh_made_a_poor_candidate_look_best():
    depths = {"near": 0.1, "far": 0.25}
    sensors = [
        {"name": name, "field": "T", "at": [x, 0.37], "every": 2.5e-4, "noise": 1e-3}
        for name, x in depths.items()
    ]
    design = {"name": "d", "estimate": ["k"], "choose": 1, "sensors": list(depths)}
    result = fem_oed.design(heated(box((2, 2)), sensors=sensors, designs=[design]))
    assert exact_information(depths["near"]) > exact_information(depths["far"])
    assert result.designs["d"].best.sensors == ("far",)
    assert any('on a finer one, "near"' in warning for warning in result.warnings)


@pytest.mark.parametrize(("count", "is_biased"), [(6, True), (12, True), (60, False)])
def test_a_fit_says_how_far_the_mesh_moves_its_estimates(tmp_path, count, is_biased):
    readings = REST + np.append(0, heated_half_space(0.0, TIMES))
    data = logged(tmp_path, "T", "K", np.append(0, TIMES), readings)
    study = heated(box((count, 2)), data=[data], fit={"estimate": ["k"], "residuals": "white"})
    result = fem_oed.fit(study)
    k = result.estimates["k"]
    if is_biased:
        assert_estimates(result.spatial_shifts["k"], abs(1 - k.value) / k.std)
    assert any("The mesh may bias k" in warning for warning in result.warnings) == is_biased
    assert "That may move the estimates by up to" in str(result)


def test_a_fit_counts_a_predicted_flows_own_error(tmp_path):
    """The sensor is exact by symmetry, and k rests on its prior. So only the flow is wrong."""
    times = np.linspace(0, 1, 21)
    study = heat_study(
        l_shape(4),
        initial="steady",
        duration=1.0,
        boundaries={"hot": {"T": REST + 10}, "cold": {"T": REST}},
        sensors=[
            {"name": "loss", "field": "heat_flux", "on": "cold", "noise": 0.01},
            {"name": "T", "field": "T", "at": [0.25, 0.25], "noise": 0.01},
        ],
        data=[logged(tmp_path, "T", "K", times, np.full(21, REST + 5))],
        fit={"estimate": ["k"]},
    )
    result = fem_oed.fit(study.replace(parameters={"k": {"value": 1.0, "sigma": 1e-3}}))
    loss = result.predicted_flows["loss"]
    true_shift = abs(abs(loss.value) - 10 / SQUARES_IN_AN_L) / loss.std
    assert_estimates(result.spatial_shifts["loss"], true_shift)
    assert any("The mesh may bias loss" in warning for warning in result.warnings)


def water_uptake(section, **model):
    """A brick that stands in water, as a mesh of 0.1 m by 0.1 m or else as a layered wall."""
    brick = {
        "heat_capacity": 1.5e6,
        "conductivity": 0.6,
        "moisture_content": "200*0.02*RH/(1.02 - RH)",
        "vapour_permeability": 2e-11,
        "liquid_diffusivity": "3.8*(A/200)^2*1000^(w/200 - 1)",
    }
    geometry = (
        {"mesh": section} if section else {"layers": [{"material": "solid", "thickness": 0.1}]}
    )
    initial = {"T": 293.15, "RH": 0.6}
    return fem_oed.Study(
        duration="2 h",
        parameters={"A": 0.05},
        model={
            "physics": "hygrothermal",
            "initial": initial,
            "tolerance": 0.005,
            **geometry,
            **model,
        },
        materials={"solid": brick},
        boundaries={"hot" if section else "left": {"water": 293.15}},
        sensors=[
            {
                "name": "mass",
                "field": "moisture_mass",
                "every": "10 min",
                "noise": 0.1 if section else 1,
            }
        ],
        designs=[{"name": "d", "estimate": ["A"]}],
    )


@pytest.mark.slow
@pytest.mark.parametrize("count", [4, 14])
def test_the_error_at_a_wetting_front_is_estimated(count):
    square = box((count, 1))
    mesh, wall = water_uptake(replace(square, points=0.1 * square.points)), water_uptake(None)
    result, exact = fem_oed.simulate(mesh), 0.1 * fem_oed.simulate(wall).readings["mass"]
    error = np.linalg.norm(result.readings["mass"] - exact) / np.linalg.norm(exact - exact[0])
    assert_estimates(result.spatial_error, error)

    on_mesh, on_wall = fem_oed.design(mesh), fem_oed.design(wall)
    ratio = on_mesh.designs["d"].best.det / on_wall.designs["d"].best.det
    assert_estimates(on_mesh.spatial_error, abs(ratio - 1))


def small_design():
    return heated(
        box((6, 2)), model={"tolerance": 0.01}, designs=[{"name": "d", "estimate": ["k"]}]
    )


@pytest.mark.slow
@pytest.mark.parametrize("ranks_per_plan", [1, 2])
def test_two_ranks_and_then_their_checkpoint_give_the_same_estimate(tmp_path, ranks_per_plan):
    here = Path(__file__).parent
    (tmp_path / "script.py").write_text(
        f"import sys; sys.path[:0] = {[str(here), str(here.parent)]}\n"
        "from test_spatial_error import fem_oed, small_design\n"
        f"options = dict(ranks_per_plan={ranks_per_plan}, checkpoint='kept')\n"
        "for _ in range(2):\n"
        "    sys.stdout.write(f'{fem_oed.design(small_design(), **options).spatial_error} ')\n"
    )
    estimates = [float(word) for word in run("script.py", cwd=tmp_path, ranks=2).stdout.split()]
    assert len(set(estimates)) == 1
    # A shared mesh takes the full solve, whose steps differ from the reduced model's.
    assert estimates == pytest.approx(4 * [fem_oed.design(small_design()).spatial_error], rel=0.2)
