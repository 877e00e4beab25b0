"""The figures show the right numbers in the study's units, or say why they cannot be drawn."""

from dataclasses import replace

import numpy as np
import pytest
from board_results import (
    DESIGN,
    DESIGN_TABLE,
    SENSOR,
    TRUE_OFFSET,
    WARNINGS_ARE_ERRORS,
    axis_labels,
    board,
    curves,
    fitted,
    is_unclipped,
    verified,
)
from conftest import ROOT
from scipy.signal import lfilter

import fem_oed
from fem_oed.problem import PdeProblem
from fem_oed.report import figures, page

pytestmark = pytest.mark.filterwarnings(*WARNINGS_ARE_ERRORS)

HOUR = 3600
LABELS_BY_FIGURE = {
    "wall": {"depth x [cm]"},
    "excitation": {"time [h]", "heat flux [W/m²]", "temperature [°C]"},
    "readings": {"time [h]", "temperature [°C]"},
    "criterion": {"power [W/m²]", "period [h]", "D criterion [% of best]"},
    "sensitivities": {"time [h]", "Δ temperature [K]"},
    "sensitivity_map": {"time [h]", "depth [cm]", "Δ temperature [K]"},
    "precision": {"duration [h]", "standard deviation [%]"},
    "verification": {
        "power [W/m²]",
        "error in c [J/(m³·K)]",
        "error in k0 [W/(m·K)]",
        "error in k1 [W/(m·K²)]",
    },
}


def with_design(**changes):
    """Return the verified board with some attributes of its design replaced."""
    design = replace(verified().designs[DESIGN], **changes)
    return replace(verified(), designs={DESIGN: design})


@pytest.mark.parametrize("name", LABELS_BY_FIGURE)
def test_axes_carry_the_users_units_and_nothing_is_clipped(name):
    figure = getattr(figures, name)(verified())
    assert axis_labels(figure) == LABELS_BY_FIGURE[name]
    assert is_unclipped(figure)


def test_the_curves_are_in_those_units():
    hours, flux = curves(figures.excitation(verified()))["heat flux (left)"].T
    assert hours[-1] == 24
    assert flux == pytest.approx(60 * np.sin(np.pi * hours / 19) ** 2, abs=1e-6)

    readings = curves(figures.readings(verified()))
    assert readings["limits"][0, 1] == pytest.approx(60)
    assert readings[r"=\$x^\$ <i>[0]"][0, 1] == pytest.approx(20, abs=1e-3)

    plans = curves(figures.criterion(verified()))
    assert plans["best"].tolist() == [[60, 19]]
    assert set(plans["infeasible"][:, 0]) == {100}

    measured = curves(figures.residuals(fitted()))["measured"]
    assert measured[0, 1] == pytest.approx(20 + TRUE_OFFSET, abs=0.2)


def test_failed_plans_are_marked():
    ranking = verified().designs[DESIGN].ranking
    is_first = np.arange(len(ranking.status)) == 0
    ranking = replace(
        ranking,
        status=np.where(is_first, "failed", ranking.status),
        criterion=np.where(is_first, np.nan, ranking.criterion),
    )
    assert curves(figures.criterion(with_design(ranking=ranking)))["failed"].tolist() == [[20, 5]]


def test_without_over_the_errors_are_shown_as_ratios():
    summary = replace(
        verified().at_best[DESIGN], predicted={"c": 2.0, "k0": 4.0}, rmse={"c": 3.0, "k0": 2.0}
    )
    result = replace(verified(), over=None, at_best={DESIGN: summary}, series={DESIGN: ()})
    assert curves(figures.verification(result))["observed"][:, 0].tolist() == [1.5, 0.5]


def test_five_variables_get_a_panel_each():
    variables = {
        "power": [20, 40],
        "period": ["5 h", "19 h"],
        "base": [0, 5],
        "phase": [0, 1],
        "cold": [283, 293],
    }
    boundaries = {
        "left": {"heat_flux": "base + power*sin(pi*t/period + phase)^2"},
        "right": {"T": "cold"},
    }
    figure = figures.criterion(fem_oed.design(board(variables=variables, boundaries=boundaries)))
    labels = [axes.get_xlabel() for axes in figure.axes]
    assert labels == ["power", "period [h]", "base", "phase", "cold"]
    assert is_unclipped(figure)


def test_robust_window_and_target_designs_show_what_is_special_to_them():
    study = board(
        parameters=board().source["parameters"] | {"c": {"value": 3.92e5, "range": [2e5, 6e5]}},
        designs=[
            DESIGN_TABLE | {"robust": 3},
            DESIGN_TABLE | {"name": "short", "window": "12 h", "target": {"c": "2 %"}},
        ],
    )
    result = fem_oed.design(study.set(power=20))
    assert figures.criterion(result).axes[0].get_xlabel() == "period [h]"
    staircase = figures.robustness(result).axes[0].patches[0]
    assert len(staircase.get_data().values) == 3

    short = result.designs["short"]
    start, end = short.best.window
    assert curves(figures.readings(result, "short"))["ends of the window"][0, 0] == end / HOUR
    assert curves(figures.windows(result, "short"))["this design"].tolist() == [[start / HOUR, 100]]
    reached = curves(figures.precision(result, "short"))["target reached"]
    assert reached[0, 0] == short.target.duration / HOUR


@pytest.mark.parametrize(
    ("mesh", "regions", "point", "expected"),
    [
        ("timber_stud", ["gypsum", "insulation", "timber", "sheathing"], (0.05, 0.01), [[50, 10]]),
        ("corner", ["masonry", "insulation", "slab"], (0.2, 0.5, 0.7), [[200, 500], [200, 700]]),
    ],
)
def test_a_mesh_is_drawn_with_its_sensors(mesh, regions, point, expected):
    file = ROOT / "meshes" / f"{mesh}.msh"
    study = board(
        model={"physics": "heat", "mesh": file, "mesh_unit": "mm", "initial": "steady"},
        sensors=[{"name": "probe", "field": "T", "at": list(point)}],
    )
    best = replace(verified().designs[DESIGN].best, sensors=("probe",), positions={"probe": point})
    figure = figures.wall(replace(with_design(best=best), problem=PdeProblem(study)))
    lines = [line for axes in figure.axes for line in axes.lines]
    marks = [line.get_xydata()[0] for line in lines if line.get_label() == "probe"]
    assert np.allclose(marks, expected)
    assert {text.get_text() for text in figure.legends[0].texts} >= set(regions)
    assert is_unclipped(figure)


def test_a_long_record_stays_small_and_shows_its_autocorrelation():
    count = 50_000
    ar1_noise = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(0, 0.03, count))
    model = np.full(count, 293.15)
    series = replace(
        fitted().residuals[SENSOR],
        times=np.linspace(0, 24 * HOUR, count),
        measured=model + ar1_noise,
        model=model,
    )
    result = replace(fitted(), residuals={SENSOR: series})
    stems = figures.residuals(result).axes[2].collections[0].get_segments()
    heights = [stem[1, 1] for stem in stems[:5]]
    assert heights == pytest.approx(0.8 ** np.arange(1, 6), abs=0.02)
    assert len(page(result)) < 4e5


def test_a_laws_band_follows_from_the_covariance():
    # The conductivity is k0 + k1 (T - 20 °C), and the estimates are c, k0 and k1.
    axes = figures.laws(fitted()).axes[1]
    highest_temperature, conductivity = axes.lines[0].get_xydata()[-1]
    gradient = np.array([0, 1, highest_temperature - 20])
    estimates = [estimate.value for estimate in fitted().estimates.values()]
    assert conductivity == pytest.approx(gradient @ estimates)

    top_of_band = axes.collections[0].get_paths()[0].vertices[:, 1].max()
    deviation = np.sqrt(gradient @ fitted().covariance @ gradient)
    assert top_of_band - conductivity == pytest.approx(1.96 * deviation, rel=1e-4)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: figures.wall(verified(), "=1+2 <b>"), "did you mean"),
        (lambda: figures.wall(verified(), "too tight"), "no plan is feasible"),
        (lambda: figures.wall(verified(), run=2), "no number 2"),
        (lambda: figures.robustness(verified()), "not a robust design"),
        (lambda: figures.wall(fitted()), "needs the result of design"),
        (lambda: figures.residuals(verified()), "needs the result of fit"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(draw, message):
    with pytest.raises(fem_oed.InputError, match=message):
        draw()
