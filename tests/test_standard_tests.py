"""The bundled laboratory tests: against their closed forms, and from design to fit."""

import shutil

import numpy as np
import pandas as pd
import pytest
from conftest import BUNDLED, bundled, shared, slow
from scipy import integrate, special

import fem_oed

CLOSE = 2e-3
AIR_PERMEABILITY = 2e-7 * 296.15**0.81 / 101325  # kg/m/s/Pa, at 23 degC
SATURATION = 610.5 * np.exp(17.269 * 23 / 260.3)  # Pa, at 23 degC
DAY = 86400


def simulated(study, sensor):
    """Return a sensor's times and readings, without those at t = 0."""
    result = fem_oed.simulate(study)
    return result.times[1:], result.readings[sensor][1:]


def assert_close(found, exact):
    assert np.abs(found - exact).max() < CLOSE * np.abs(exact).max()


def isothermal(study):
    return study.change("model.latent_heat", 0.0)


def inverse_laplace(transform, times):
    """Invert a Laplace transform by the midpoint rule on Talbot's contour, as Weideman chose it."""
    nodes = 24
    angles = (np.arange(nodes)[:, None] + 0.5) * 2 * np.pi / nodes - np.pi
    size = nodes / times
    cotangent = 1 / np.tan(0.6407 * angles)
    contour = size * (0.5017 * angles * cotangent - 0.6122 + 0.2645j * angles)
    slope = size * (0.5017 * cotangent - 0.32144 * angles * (1 + cotangent**2) + 0.2645j)
    return (np.exp(contour * times) * transform(contour) * slope).sum(axis=0).imag / nodes


def test_the_meter_reads_a_slabs_periodic_response():
    t = np.arange(0, 8 * 86400 + 1, 300.0)
    omega = 2 * np.pi / DAY
    R, C = 0.6, 3.5e5
    air = {"t": t, "inside": 293 + 2 * np.sin(omega * t), "outside": 280 + 5 * np.cos(omega * t)}
    data = [{"table": air, "columns": {"inside": "inside", "outside": "outside"}}]
    study = bundled("u_value", data=data, quantities={}, designs=[]).set(skin=0)
    times, flux = simulated(study, "meter")
    z = np.sqrt(1j * omega * R * C)
    amplitude = z / R * (-2j / np.tanh(z) - 5 / np.sinh(z))
    exact = (293 - 280) / R + (amplitude * np.exp(1j * omega * times)).real
    is_periodic = times > 4 * DAY
    assert_close(flux[is_periodic], exact[is_periodic])


def test_the_cup_gains_mass_as_its_resistances_in_series_allow():
    times, gain = simulated(isothermal(bundled("cup")).set(thickness="10 mm"), "balance")
    surface_resistance = 1 / 4e-8
    board_and_air_gap = (10 * 0.01 + 0.015) / AIR_PERMEABILITY
    rate = (0.50 - 0.03) * SATURATION / (surface_resistance + board_and_air_gap)
    assert np.diff(gain[-10:]) / np.diff(times[-10:]) == pytest.approx(rate, rel=CLOSE)


def test_the_cups_transient_is_that_of_a_membrane():
    study = isothermal(bundled("cup")).change("boundaries.left", {"T": "23 degC", "RH": "50 %"})
    times, gain = simulated(study.change("model.layers[1]", None).set(thickness="40 mm"), "balance")
    n = np.arange(1, 200)[:, None]
    crossing = 25 * 0.04**2 / (AIR_PERMEABILITY / 10 * SATURATION)  # the time of diffusion
    series = ((-1.0) ** n / n**2 * np.exp(-((n * np.pi) ** 2) * times / crossing)).sum(axis=0)
    assert_close(gain, 0.47 * 25 * 0.04 * (times / crossing - 1 / 6 - 2 / np.pi**2 * series))


def test_uptake_follows_the_root_of_time_with_the_reported_slope():
    study = (
        bundled("water_uptake", duration="2 h").set(height="6 cm").change("model.tolerance", 1e-3)
    )
    # The closed form has liquid flow alone, at one temperature.
    times, mass = simulated(isothermal(study).change("materials.brick.mu", 1e4), "balance")
    slope = study.quantities["absorption_coefficient"].value.evaluate({"A": 0.1})
    assert np.polyfit(np.sqrt(times), mass, 1)[0] == pytest.approx(slope, rel=CLOSE)


def test_a_thick_sample_says_nothing_of_its_porosity():
    answer = fem_oed.design(bundled("water_uptake").set(height="6 cm")).designs["absorption"]
    assert (answer.rank, answer.fix) == (1, ("w_free",))


def test_the_buffer_test_follows_its_series_and_gives_the_ideal_value():
    study = isothermal(bundled("moisture_buffer", duration="12 d")).set(thickness="8 cm", beta=1e-2)
    study = study.change("model.initial.RH", 0.47).change("boundaries.left.h", 1e3)
    times, gain = simulated(study, "balance")
    capacity, thickness = 30, 0.08
    waves = (np.arange(20_000)[:, None] + 0.5) * np.pi
    decay_rates = AIR_PERMEABILITY / 10 * SATURATION / capacity / thickness**2 * waves**2

    def uptake_after_unit_jump(start):
        modes = 2 / waves**2 * -np.expm1(-decay_rates * np.maximum(times - start, 0))
        return capacity * thickness * modes.sum(axis=0)

    first = (0.75 - 0.47) * uptake_after_unit_jump(0)
    rises = sum(uptake_after_unit_jump(day * DAY) for day in range(1, 12))
    falls = sum(uptake_after_unit_jump(day * DAY + 8 * 3600) for day in range(12))
    assert_close(gain, first + (0.75 - 0.33) * (rises - falls))

    designed = fem_oed.design(bundled("moisture_buffer").set(thickness="8 cm"))
    answer = designed.designs["buffer value"]
    last_day = gain[-49:]
    swing = last_day[16] - (last_day[0] + last_day[-1]) / 2
    assert swing / 0.42 == pytest.approx(answer.quantities["MBV_ideal"], rel=CLOSE)


def test_the_needle_follows_blackwells_solution():
    times, T = simulated(bundled("hot_wire").set(power=10), "needle")
    k, c = 0.8, 1.6e6
    radius = 0.75e-3
    contact_resistance = 5e-4
    needle_capacity = 1100
    flux = 10 / (2 * np.pi * radius)

    def transform(s):
        z = radius * np.sqrt(s * c / k)
        mortar_impedance = radius / k * special.kve(0, z) / special.kve(1, z) / z
        admittance = needle_capacity * s + 1 / (contact_resistance + mortar_impedance)
        return flux / s / admittance

    assert_close(T - 293.15, inverse_laplace(transform, times))


def test_the_disk_follows_its_mean_temperature_on_a_half_space():
    times, T = simulated(bundled("hot_disk").set(power="20 mW"), "disk")
    k, c, a = 0.2, 1.7e6, 6.4e-3

    def kernel(tau):
        return 1 - special.ive(0, 1 / (2 * tau**2)) - special.ive(1, 1 / (2 * tau**2))

    exact = [integrate.quad(kernel, 0, np.sqrt(k / c * t) / a)[0] for t in times]
    assert_close(T - 293.15, 0.02 / (np.pi**1.5 * a * k) * np.array(exact))


def test_the_flash_follows_parkers_curve():
    times, T = simulated(bundled("flash").set(thickness="2 mm", h=0), "detector")
    n = np.arange(1, 100)[:, None]
    fourier_number = (times - 5e-4) / 4  # from the middle of the pulse
    series = ((-1.0) ** n * np.exp(-((n * np.pi) ** 2) * fourier_number)).sum(axis=0)
    final_rise = 2
    exact = final_rise * (1 + 2 * series)
    assert_close(T - 293.15, exact)


@pytest.mark.parametrize(
    ("name", "figure", "truth"),
    [
        ("u_value", "U", 1 / 0.77),
        ("cup", "mu", 10),
        slow("water_uptake", "absorption_coefficient", 0.10085),
        ("moisture_buffer", "MBV_ideal", 0.568 * np.sqrt(1.98e-11 * 30 * 2808 * 86400)),
        ("hot_wire", "k", 0.8),
        ("hot_disk", "diffusivity", 0.2 / 1.7e6),
        ("flash", "diffusivity", 1e-6),
    ],
)
def test_each_designs_simulates_and_fits_from_a_wrong_guess(name, figure, truth, tmp_path):
    for file in BUNDLED.glob(f"{name}.*"):
        shutil.copy(file, tmp_path)
    assert "claims no conformity" in (tmp_path / f"{name}.toml").read_text()
    study = fem_oed.load(tmp_path / f"{name}.toml")
    designed = fem_oed.design(study)
    (answer,) = designed.designs.values()
    assert answer.identifiable
    assert "failed" not in answer.ranking.status
    study = study.set(**answer.best.variables)
    fem_oed.simulate(study, noise=True).save(tmp_path / name)
    guesses = {
        key: 1.4 * study.parameters[key].value
        for key in study.fit.estimate
        if not study.parameters[key].sigma
    }
    result = fem_oed.fit(study.set(**guesses))
    estimate = {**result.estimates, **result.quantities}[figure]
    assert estimate.interval[0] < truth < estimate.interval[1]
    assert result.verdict.kind == "consistent"
    if name != "water_uptake":  # whose 25 residuals happen to look correlated
        assert estimate.std == pytest.approx(answer.best.std[figure], rel=0.25)


def test_the_london_wall_gets_its_u_value_beside_the_average_methods():
    file = shared("data/measured/DataOWall.csv")
    units = {"inside": ("T_int", "degC"), "outside": ("T_ext", "degC"), "meter": ("Q_in", "W/m^2")}
    columns = {name: {"column": column, "unit": unit} for name, (column, unit) in units.items()}
    study = bundled("u_value", data=[{"file": file, "columns": columns}]).set(
        R=0.4, thickness="37 cm"
    )
    result = fem_oed.fit(study)
    U, average = result.quantities["U"], result.quantities["U_average_method"]
    log = pd.read_csv(file, skiprows=[1, 2]).mean(numeric_only=True)
    by_hand = 1 / (0.17 + (log["T_int"] - log["T_ext"]) / log["Q_in"])
    assert average.value == pytest.approx(by_hand, rel=1e-3)
    assert average.interval is None
    assert U.value == pytest.approx(1 / (0.17 + result.estimates["R"].value))
    assert U.interval[0] < U.value < U.interval[1]
    assert U.value == pytest.approx(by_hand, rel=0.1)
    assert U.std < 0.08 * U.value
    assert result.residuals["meter"].rms < 0.5


def test_a_simulations_figure_is_saved_and_an_unknown_format_refused(tmp_path):
    result = fem_oed.simulate(bundled("flash").set(thickness="1 mm"))
    result.save(tmp_path, figures="svg")
    assert "<svg" in (tmp_path / "figures/simulation.svg").read_text()
    with pytest.raises(fem_oed.InputError, match='"pdf", "png", "svg"'):
        result.save(tmp_path, figures="doc")
