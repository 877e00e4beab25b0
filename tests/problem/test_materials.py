"""Materials from a data sheet, by name, and from DELPHIN's files."""

import numpy as np
import pytest
from conftest import ROOT, run, shared
from heated_slab import assert_tangents_match_differences
from hypothesis import given
from hypothesis import strategies as st

import fem_oed
from fem_oed import InputError
from fem_oed.problem import bind, bundled_materials, law_values

SHEET = {
    "density": "1.7 g/cm^3",
    "specific_heat": 850,
    "conductivity": 0.6,
    "mu": 15,
    "w80": 10,
    "w_free": 250,
}
M6 = """D6MARLZ! 006.001
[STORAGE_BASE_PARAMETERS]
  RHO = 1500 kg/m3
  CE = 900 J/kgK
  THETA_EFF = 0.3 m3/m3
[TRANSPORT_BASE_PARAMETERS]
  LAMBDA = 0.7 W/mK
  MEW = 12 -
[MOISTURE_STORAGE]
  FUNCTION = Theta_l(pC)_de
    0 4 6 7 8 12
    0.3 0.29 0.1 0.03 0.01 0
"""


def wall(material, physics="hygrothermal", **tables):
    """Return a study of one layer that is warmed, and wetted if the physics has moisture."""
    initial = {"T": 293.15}
    left = {"T": 296.15}
    sensor = {"name": "s", "field": "T", "at": 0.02}
    if physics != "heat":
        initial["RH"] = 0.5
        left |= {"beta": 2e-8, "RH_air": 0.8}
        sensor = {"name": "s", "field": "moisture_mass"}
    layers = [{"material": "m", "thickness": 0.02}]
    return fem_oed.Study(
        duration="2 d",
        model={"physics": physics, "layers": layers, "initial": initial},
        materials={"m": material},
        boundaries={"left": left},
        sensors=[sensor],
        **tables,
    )


def law(material, key, *humidities):
    problem = bind(wall(material))
    expression = problem.materials["m"].laws[key]
    return law_values(problem, "m", expression, np.empty(0), {"RH": np.array(humidities)})


def test_a_data_sheets_figures_give_kuenzels_laws():
    assert law(SHEET, "heat_capacity", 0.5) == pytest.approx(1700 * 850)
    assert law(SHEET, "moisture_content", 0, 0.8, 1) == pytest.approx([0, 10, 250])
    assert law(SHEET, "vapour_permeability", 0.5) == pytest.approx(1.966e-10 / 15, rel=1e-3)
    absorbing = SHEET | {"absorption_coefficient": "6 kg/m^2/h^0.5"}
    assert law(absorbing, "liquid_diffusivity", 1) == pytest.approx(3.8 * (0.1 / 250) ** 2)


@pytest.mark.parametrize("physics", ["heat", "hygrothermal"])
@pytest.mark.parametrize("name", bundled_materials())
def test_each_bundled_material_has_a_source_and_binds(name, physics):
    assert bundled_materials()[name]["source"]
    assert not bind(wall({"from": name}, physics)).warnings


def test_the_bundled_material_is_that_of_the_benchmark():
    benchmark = fem_oed.load(ROOT / "tests/cases/en15026.toml")
    (name,) = benchmark.materials
    for key, stated in benchmark.materials[name].laws.items():
        along = {"RH": np.array([0.5, 0.8, 0.95])}
        expected = law_values(bind(benchmark), name, stated, bind(benchmark).nominal, along)
        assert law({"from": "en15026"}, key, *along["RH"]) == pytest.approx(expected, rel=2e-3), key


def test_any_figure_can_be_a_parameter():
    material = {"from": "en15026", "mu": "m", "w_free": "full", "density": "rho"}
    study = wall(material, parameters={"m": 50.0, "full": 120.0})
    assert_tangents_match_differences(study.change("materials.m.density", 2000))
    halved = law({"from": "en15026", "mu": 400}, "vapour_permeability", 0.6)
    assert halved == pytest.approx(law({"from": "en15026"}, "vapour_permeability", 0.6) / 2)


def test_a_delphin_file_gives_its_own_points(tmp_path):
    file = tmp_path / "plaster.m6"
    file.write_text(M6)
    humidities = np.exp(-(10.0 ** np.array([6, 7, 8])) / (1000 * 461.9 * 293.15))
    assert law({"from": file}, "moisture_content", *humidities) == pytest.approx(
        [100, 30, 10], rel=0.02
    )
    assert law({"from": file}, "heat_capacity", 0.5) == pytest.approx(1.35e6)


@given(
    st.integers(0, len(M6) - 1),
    st.integers(1, 12),
    st.sampled_from(["", "x", "-", "\n", " 0 ", "nan", "1e999"]),
)
def test_a_damaged_delphin_file_binds_or_is_refused(tmp_path_factory, start, length, text):
    file = tmp_path_factory.mktemp("m6") / "m.m6"
    file.write_text(M6[:start] + text + M6[start + length :])
    try:
        assert np.isfinite(law({"from": file}, "moisture_content", 0.5))
    except InputError as error:
        assert "materials.m" in str(error)


@pytest.mark.parametrize(
    "name", ["Brick", "HamstadBenchmark4Loadbearingmaterial_1001", "concrete-2300_10007"]
)
def test_real_delphin_files_solve_or_say_what_they_lack(name):
    material = {"from": shared(f"data/materials/{name}.m6")}
    assert fem_oed.simulate(wall(material, "heat")).readings["s"][-1] == pytest.approx(
        296.15, abs=0.01
    )
    if name.startswith("concrete"):
        with pytest.raises(InputError, match="moisture_content"):
            fem_oed.simulate(wall(material))
    else:
        assert (np.diff(fem_oed.simulate(wall(material)).readings["s"][:20]) > 0).all()


def test_the_benchmarks_file_agrees_with_the_bundled_material():
    file = {"from": shared("data/materials/HamstadBenchmark4Loadbearingmaterial_1001.m6")}
    for key in ("moisture_content", "vapour_permeability", "conductivity"):
        ours = law({"from": "hamstad4_load_bearing"}, key, 0.5, 0.9, 0.999)
        assert law(file, key, 0.5, 0.9, 0.999) == pytest.approx(ours, rel=0.05), key


@pytest.mark.parametrize(
    ("material", "message"),
    [
        ({"from": "hamstad_2"}, 'did you mean "hamstad2"'),
        ({"from": "gone.m6"}, "gone.m6"),
        (SHEET | {"densty": 3}, 'did you mean "density"'),
        (SHEET | {"density": "3 m"}, "wrong dimension"),
        (SHEET | {"w80": 260}, "materials.m"),
    ],
)
def test_a_bad_material_is_refused(material, message):
    with pytest.raises(InputError, match=message):
        bind(wall(material))


def test_the_command_lists_materials_and_draws_one(tmp_path):
    assert "EN 15026" in run("materials", cwd=tmp_path).stdout
    assert "moisture_content" in run("materials", "en15026", cwd=tmp_path).stdout
    assert (tmp_path / "en15026.png").read_bytes()[1:4] == b"PNG"
    assert 'did you mean "en15026"' in run("materials", "en1526", cwd=tmp_path, expect=2).stderr
