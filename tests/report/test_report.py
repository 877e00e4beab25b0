import base64
import csv
import hashlib
import re
import tomllib
from dataclasses import replace
from datetime import date
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from conftest import ROOT, bundled
from matplotlib import rcParams
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy.signal import lfilter

import fem_oed
from fem_oed.problem import PdeProblem
from fem_oed.report import figures
from fem_oed.report.html.page import page
from fem_oed.report.html.provenance import study_text
from fem_oed.report.text.design import design_passage, runners_up
from fem_oed.report.text.protocol import protocol
from fem_oed.report.text.summary import passages
from fem_oed.report.text.typeset import typeset
from fem_oed.results.types import DesignResult

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning:fem_oed.report", "error::UserWarning:fem_oed.report"
)

TITLE = '<script>alert("wall")</script> & 壁'
DESIGN = "=1+1 <b>"
SENSOR = "=$x^$ <i>"
QUESTION = {
    "name": DESIGN,
    "estimate": ["c", "k0", "k1"],
    "choose": 2,
    "limits": {"T": ["5 degC", "60 degC"]},
}


class Page(HTMLParser):
    """A result's page as a browser would take it apart."""

    def __init__(self, result):
        super().__init__()
        self.source, self.tags, self.text, self.links, self.pictures = (
            page(result),
            set(),
            "",
            [],
            [],
        )
        self.feed(self.source)
        self.titles = [title for title, _ in self.pictures]

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.add(tag)
        self.links += [attributes[key] for key in ("src", "href") if key in attributes]
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(attributes["src"].partition(",")[2]))
            self.pictures.append((attributes["alt"], svg))

    def handle_data(self, data):
        self.text += data.replace("\N{NO-BREAK SPACE}", " ")


def curves(figure):
    return {line.get_label(): line.get_xydata() for axes in figure.axes for line in axes.lines}


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def fits_inside(figure):
    FigureCanvasAgg(figure).draw()
    box = figure.get_tightbbox()
    return (box.min > -0.02).all() and (box.max < figure.get_size_inches() + 0.02).all()


def board(**changes):
    sensor = bundled("board").source["sensors"][0] | {"name": SENSOR, "every": "1 h"}
    variables = {"power": ["20 W/m^2", "60 W/m^2", "100 W/m^2"], "period": ["5 h", "19 h"]}
    tables = {
        "title": TITLE,
        "variables": variables,
        "sensors": [sensor],
        "designs": [QUESTION],
        "data": [],
    }
    return bundled("board", **tables | changes)


@pytest.fixture(scope="module")
def verified():
    impossible = QUESTION | {"name": "too tight", "limits": {"T": ["19 degC", "21 degC"]}}
    return fem_oed.verify(board(designs=[QUESTION, impossible]), runs=4, over="power")


@pytest.fixture(scope="module")
def shown(verified):
    return Page(verified)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    sensor = {"name": SENSOR, "field": "T", "at": "2 cm", "noise": "0.05 K", "every": "10 min"}
    study = board(sensors=[sensor], designs=[]).set(power=60, period="19 h")
    made, file = fem_oed.simulate(study, noise=True), tmp_path_factory.mktemp("log") / "log.csv"
    np.savetxt(
        file,
        np.c_[made.times, made.readings[SENSOR] - 273.15 + 0.5],
        delimiter=",",
        header="t,probe",
        comments="",
    )
    data = [{"file": str(file), "columns": {SENSOR: {"column": "probe", "unit": "degC"}}}]
    return fem_oed.fit(study.replace(data=data, sensors=[sensor | {"offset": "unknown"}]))


def test_the_protocol_and_the_answer_come_first_then_the_warnings_then_the_evidence(shown):
    parts = [
        "Protocol",
        "Timetable",
        "Run power = 60 W/m², period = 19 h, for 24 h.",
        "too tight has no answer",
    ]
    parts += ["Evidence", "best plans", "Inputs"]
    places = [shown.text.index(part) for part in parts]
    assert places == sorted(places)
    assert len(set(shown.titles)) == 10


def test_the_page_needs_nothing_from_outside(shown):
    assert all(link.startswith("data:") for link in shown.links)
    assert not re.search(r"https?:|url\(|@import", shown.source)
    inner = [
        v
        for _, svg in shown.pictures
        for part in svg.iter()
        for k, v in part.items()
        if k.endswith("href")
    ]
    assert inner and all(link.startswith(("#", "data:")) for link in inner)


def test_markup_and_dollars_stay_text(shown):
    assert not shown.tags & {"script", "i"}
    assert TITLE in shown.text and DESIGN in shown.text
    assert f"{SENSOR}[0]" in "".join(dict(shown.pictures)["The wall"].itertext())


def test_names_are_no_formulas_in_the_tables(verified, fitted, tmp_path):
    verified.save(tmp_path, report=False)
    fitted.save(tmp_path, report=False)
    for name, first in {"plans": DESIGN, "schedule": DESIGN, "residuals": SENSOR}.items():
        table = rows(tmp_path / f"{name}.csv")
        assert table[1][0] == f"'{first}"
        assert not any(cell.startswith("=") for row in table for cell in row)


@pytest.mark.parametrize(
    ("name", "labels"),
    {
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
    }.items(),
)
def test_axes_carry_the_users_units_and_nothing_is_clipped(verified, name, labels):
    figure = getattr(figures, name)(verified)
    found = {
        text.replace("\n", " ")
        for axes in figure.axes
        for text in (axes.get_xlabel(), axes.get_ylabel())
    }
    assert found - {""} == labels
    assert fits_inside(figure)


def test_the_curves_are_in_those_units(verified):
    hours, flux = curves(figures.excitation(verified))["heat flux (left)"].T
    assert hours[-1] == 24 and flux == pytest.approx(60 * np.sin(np.pi * hours / 19) ** 2, abs=1e-6)
    drawn = curves(figures.readings(verified))
    assert drawn["limits"][0, 1] == pytest.approx(60)
    assert drawn[r"=\$x^\$ <i>[0]"][0, 1] == pytest.approx(20, abs=1e-3)
    drawn = curves(figures.criterion(verified))
    assert drawn["best"].tolist() == [[60, 19]] and set(drawn["infeasible"][:, 0]) == {100}


def test_the_runners_up_are_feasible_and_in_order(verified):
    titles, *plans = runners_up(verified, verified.designs[DESIGN])
    shares = [float(row[2].split()[0]) for row in plans]
    assert titles[:2] == ["power [W/m^2]", "period [h]"] and plans[0][:3] == ["60", "19", "100.0 %"]
    assert len(plans) == 4 and shares == sorted(shares, reverse=True)


def test_failed_plans_are_marked(verified):
    answer = verified.designs[DESIGN]
    failed = np.arange(6) == 0
    ranking = replace(
        answer.ranking,
        status=np.where(failed, "failed", answer.ranking.status),
        criterion=np.where(failed, np.nan, answer.ranking.criterion),
    )
    result = replace(verified, designs={DESIGN: replace(answer, ranking=ranking)})
    assert curves(figures.criterion(result))["failed"].tolist() == [[20, 5]]


def test_without_over_the_errors_are_shown_as_ratios(verified):
    trial = replace(
        verified.at_best[DESIGN], predicted={"c": 2.0, "k0": 4.0}, rmse={"c": 3.0, "k0": 2.0}
    )
    result = replace(verified, over=None, at_best={DESIGN: trial}, series={DESIGN: ()})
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
    assert [axes.get_xlabel() for axes in figure.axes] == [
        "power",
        "period [h]",
        "base",
        "phase",
        "cold",
    ]
    assert fits_inside(figure)


def test_robust_window_and_target_designs_show_what_is_special_to_them():
    study = board(
        parameters=board().source["parameters"] | {"c": {"value": 3.92e5, "range": [2e5, 6e5]}},
        designs=[
            QUESTION | {"robust": 3},
            QUESTION | {"name": "short", "window": "12 h", "target": {"c": "2 %"}},
        ],
    )
    result = fem_oed.design(study.set(power=20))
    assert figures.criterion(result).axes[0].get_xlabel() == "period [h]"
    assert len(figures.robustness(result).axes[0].patches[0].get_data().values) == 3
    short = result.designs["short"]
    assert (
        curves(figures.readings(result, "short"))["ends of the window"][0, 0]
        == short.best.window[1] / 3600
    )
    assert (
        curves(figures.precision(result, "short"))["target reached"][0, 0]
        == short.target.duration / 3600
    )
    assert curves(figures.windows(result, "short"))["this design"][0].tolist() == [
        short.best.window[0] / 3600,
        100,
    ]


def test_singular_designs_say_so_and_leave_out_what_has_no_meaning():
    study = board(
        parameters={"c": 3.92e5, "k0": 0.118, "k1": 1.0, "idle": 1.0},
        materials={"wood_fibre": {"heat_capacity": "c", "conductivity": "k0*k1 + 0*idle"}},
        designs=[QUESTION, {"name": "blind", "estimate": ["idle"], "choose": 1}],
    )
    shown = Page(fem_oed.design(study.set(power=20, period="5 h")))
    assert (
        "rank 2 of 3" in shown.text
        and "k0 and k1 trade off" in shown.text
        and "rank 0 of 1" in shown.text
    )
    counts = [
        shown.titles.count(title) for title in ("The wall", "Correlations", "The plans compared")
    ]
    assert counts == [2, 1, 0]


def test_twenty_designs_make_a_small_page(verified):
    names = [f"design {i}" for i in range(20)]
    problem = PdeProblem(board(designs=[QUESTION | {"name": name} for name in names]))
    designs = {name: replace(verified.designs[DESIGN], name=name) for name in names}
    shown = Page(DesignResult(problem, designs, {}, 0, (), 0.0, comm=verified.comm))
    assert shown.titles.count("The plans compared") == 20 and shown.titles.count("The wall") == 1
    assert "at a glance" in shown.text and len(shown.source) < 1.5e6


@pytest.mark.parametrize(
    ("mesh", "regions", "point", "expected"),
    [
        ("timber_stud", ["gypsum", "insulation", "timber", "sheathing"], (0.05, 0.01), [[50, 10]]),
        ("corner", ["masonry", "insulation", "slab"], (0.2, 0.5, 0.7), [[200, 500], [200, 700]]),
    ],
)
def test_a_mesh_is_drawn_with_its_sensors(verified, mesh, regions, point, expected):
    study = board(
        model={
            "physics": "heat",
            "mesh": ROOT / "meshes" / f"{mesh}.msh",
            "mesh_unit": "mm",
            "initial": "steady",
        },
        sensors=[{"name": "probe", "field": "T", "at": list(point)}],
    )
    answer = verified.designs[DESIGN]
    best = replace(answer.best, sensors=("probe",), positions={"probe": point})
    result = replace(
        verified, problem=PdeProblem(study), designs={DESIGN: replace(answer, best=best)}
    )
    figure = figures.wall(result)
    marks = [
        line.get_xydata()[0]
        for axes in figure.axes
        for line in axes.lines
        if line.get_label() == "probe"
    ]
    assert np.allclose(marks, expected)
    assert {text.get_text() for text in figure.legends[0].texts} >= set(regions)
    assert fits_inside(figure)


def test_a_fit_shows_its_data_and_gives_offsets_in_the_sensors_unit(fitted):
    shown = Page(fitted)
    assert (
        shown.titles == [SENSOR, "The laws found", "95 % intervals", "Correlations"]
        and "i" not in shown.tags
    )
    offset = passages(fitted)[0].table[-1]
    assert offset[1].endswith(" degC") and float(offset[1].split()[0]) == pytest.approx(
        0.5, abs=0.1
    )
    assert curves(figures.residuals(fitted))["measured"][0, 1] == pytest.approx(20.5, abs=0.2)


def test_a_long_record_stays_small_and_shows_its_autocorrelation(fitted):
    noise = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(0, 0.03, 50_000))
    times, model = np.linspace(0, 86400, len(noise)), np.full(len(noise), 293.15)
    series = replace(fitted.residuals[SENSOR], times=times, measured=model + noise, model=model)
    result = replace(fitted, residuals={SENSOR: series})
    stems = figures.residuals(result).axes[2].collections[0].get_segments()
    assert [stem[1, 1] for stem in stems[:5]] == pytest.approx(0.8 ** np.arange(1, 6), abs=0.02)
    assert len(page(result)) < 4e5


def test_a_figure_that_cannot_be_drawn_says_why(verified, fitted):
    for draw, message in [
        (lambda: figures.wall(verified, "=1+2 <b>"), "did you mean"),
        (lambda: figures.wall(verified, "too tight"), "no plan is feasible"),
        (lambda: figures.robustness(verified), "not a robust design"),
        (lambda: figures.wall(fitted), "needs the result of design"),
        (lambda: figures.residuals(verified), "needs the result of fit"),
    ]:
        with pytest.raises(fem_oed.InputError, match=message):
            draw()


def test_the_page_repeats_exactly_and_leaves_matplotlib_as_it_was(fitted):
    before = dict(dict.items(rcParams))
    assert page(fitted) == page(fitted)
    assert dict(dict.items(rcParams)) == before
    assert figures.intervals(fitted).canvas.manager is None  # pyplot does not hold it


def test_a_notebook_can_show_results_and_figures(fitted):
    assert "<script" not in fitted._repr_html_() and "Estimates" in fitted._repr_html_()
    assert figures.intervals(fitted)._repr_png_().startswith(b"\x89PNG")


def test_a_window_opens_at_the_time_on_the_clock_after_summer_time_starts(verified, tmp_path):
    (tmp_path / "air.csv").write_text(
        "time,air\n2024-03-30 18:00,290\n2024-03-31 06:00,291\n2024-03-31 20:00,292\n"
    )
    data = [{"file": tmp_path / "air.csv", "columns": {"air": "air"}, "timezone": "Europe/Paris"}]
    result = replace(
        verified, problem=PdeProblem(board(data=data, boundaries={"right": {"T": "air"}}))
    )
    answer = verified.designs[DESIGN]
    answer = replace(answer, best=replace(answer.best, window=(12 * 3600.0, 20 * 3600.0)))
    assert "(from 31 March, 07:00)" in design_passage(result, answer).lines[2]


def test_a_page_prints_no_units_as_code_before_its_inputs(shown, fitted):
    for each in (shown, Page(fitted)):
        drawn = "".join(text for _, svg in each.pictures for text in svg.itertext())
        assert not re.search(
            r"m\^|degC|heat_flux|100 % with", each.text.partition("Inputs")[0] + drawn
        )


def test_a_page_records_its_date_its_files_and_a_study_that_runs_again(fitted):
    shown = Page(fitted)
    digest = hashlib.sha256(fitted.problems[0].named_files()[0].read_bytes()).hexdigest()
    assert (
        date.today().isoformat() in shown.text
        and "log.csv" in shown.text
        and digest[:12] in shown.text
    )
    again, study = (
        fem_oed.Study(**tomllib.loads(study_text(fitted.problems[0]))),
        fitted.problems[0].study,
    )
    assert (again.variables, again.sensors, again.title) == (study.variables, study.sensors, TITLE)


def test_a_laws_band_follows_from_the_covariance(fitted):
    axes = figures.laws(fitted).axes[1]
    warmer, conductivity = axes.lines[0].get_xydata()[-1] - [20, 0]
    slopes, values = np.array([0, 1, warmer]), [each.value for each in fitted.estimates.values()]
    assert conductivity == pytest.approx(slopes @ values)
    half = axes.collections[0].get_paths()[0].vertices[:, 1].max() - conductivity
    assert half == pytest.approx(1.96 * np.sqrt(slopes @ fitted.covariance @ slopes), rel=1e-4)


def test_a_timetable_lists_steps_and_ramps_and_a_temperatures_error_is_in_kelvin():
    study = board(
        parameters=board().source["parameters"] | {"plate": "20 degC"},
        variables={},
        boundaries={
            "left": {"heat_flux": "steps(30, 7200, 0, 36000, (t - 36000)/5040)"},
            "right": {"T": "plate"},
        },
        designs=[
            {
                "name": "plate",
                "estimate": ["k0", "plate"],
                "choose": 2,
                "target": {"plate": "0.05 K"},
            }
        ],
    )
    result = fem_oed.design(study)
    *_, timetable = protocol(result, result.designs["plate"])
    assert timetable.table[1:] == [
        ["0 h", "2 h", "30 W/m^2"],
        ["2 h", "10 h", "0 W/m^2"],
        ["10 h", "24 h", "a ramp from 0 to 10 W/m^2"],
    ]
    passage = design_passage(result, result.designs["plate"])
    assert passage.table[2][2].endswith(" K") and not passage.table[2][3]
    assert re.search(r"plate to 0\.0\d+ K", str(result))
    assert [axes.get_ylabel()[-3:] for axes in figures.precision(result).axes] == ["[%]", "[K]"]


@pytest.mark.parametrize(
    ("text", "printed"),
    {
        "3 W/m^2/K, (20 degC).": "3 W/(m²·K), (20 °C).",
        "A [kg/m^2/s^0.5]": "A [kg/(m²·√s)]",
        "0.4 m^2*K/W": "0.4 m²·K/W",
        "2 a/b.csv and 3 h": "2 a/b.csv and 3 h",
    }.items(),
)
def test_units_are_typeset_and_other_words_are_not(text, printed):
    assert typeset(text) == printed
