"""report.html says what matters first, needs nothing from outside, and records its inputs."""

import hashlib
import re
import tomllib
from dataclasses import replace
from datetime import date

import pytest
from board_results import (
    DESIGN,
    DESIGN_TABLE,
    SENSOR,
    TITLE,
    WARNINGS_ARE_ERRORS,
    Page,
    board,
    fitted,
    verified,
)
from matplotlib import rcParams

import fem_oed
from fem_oed.problem import PdeProblem
from fem_oed.report import figures, page
from fem_oed.report.html.provenance import study_text
from fem_oed.results import DesignResult

pytestmark = pytest.mark.filterwarnings(*WARNINGS_ARE_ERRORS)


@pytest.fixture(scope="module")
def design_page():
    return Page(verified())


@pytest.fixture(scope="module")
def fit_page():
    return Page(fitted())


def test_the_protocol_and_the_answer_come_first_then_the_warnings_then_the_evidence(design_page):
    parts = [
        "Protocol",
        "Timetable",
        "Run power = 60 W/m², period = 19 h, for 24 h.",
        "too tight has no answer",
        "Evidence",
        "best plans",
        "Inputs",
    ]
    places = [design_page.text.index(part) for part in parts]
    assert places == sorted(places)
    assert len(set(design_page.titles)) == 10


def test_the_page_needs_nothing_from_outside(design_page):
    assert all(link.startswith("data:") for link in design_page.links)
    assert not re.search(r"https?:|url\(|@import", design_page.source)
    links_in_figures = []
    for _, svg in design_page.pictures:
        for element in svg.iter():
            links_in_figures += [value for key, value in element.items() if key.endswith("href")]
    assert links_in_figures
    assert all(link.startswith(("#", "data:")) for link in links_in_figures)


def test_markup_and_dollars_stay_text(design_page):
    assert not design_page.tags & {"script", "i"}
    assert TITLE in design_page.text
    assert DESIGN in design_page.text
    assert f"{SENSOR}[0]" in "".join(dict(design_page.pictures)["The wall"].itertext())


def test_a_fit_shows_its_data_its_laws_and_its_intervals(fit_page):
    assert fit_page.titles == [SENSOR, "The laws found", "95 % intervals", "Correlations"]
    assert "i" not in fit_page.tags


def test_singular_designs_say_so_and_leave_out_what_has_no_meaning():
    study = board(
        parameters={"c": 3.92e5, "k0": 0.118, "k1": 1.0, "idle": 1.0},
        materials={"wood_fibre": {"heat_capacity": "c", "conductivity": "k0*k1 + 0*idle"}},
        designs=[DESIGN_TABLE, {"name": "blind", "estimate": ["idle"], "choose": 1}],
    )
    shown = Page(fem_oed.design(study.set(power=20, period="5 h")))
    for statement in ("rank 2 of 3", "k0 and k1 trade off", "rank 0 of 1"):
        assert statement in shown.text
    assert shown.titles.count("The wall") == 2
    assert shown.titles.count("Correlations") == 1
    assert "The plans compared" not in shown.titles


def test_twenty_designs_make_a_small_page():
    names = [f"design {i}" for i in range(20)]
    problem = PdeProblem(board(designs=[DESIGN_TABLE | {"name": name} for name in names]))
    designs = {name: replace(verified().designs[DESIGN], name=name) for name in names}
    shown = Page(DesignResult(problem, designs, {}, 0, (), 0.0, comm=verified().comm))
    assert shown.titles.count("The plans compared") == 20
    assert shown.titles.count("The wall") == 1
    assert "at a glance" in shown.text
    assert len(shown.source) < 1.5e6


def test_the_page_repeats_exactly_and_leaves_matplotlib_as_it_was(fit_page):
    settings_before = dict(dict.items(rcParams))
    assert page(fitted()) == fit_page.source
    assert dict(dict.items(rcParams)) == settings_before
    assert figures.intervals(fitted()).canvas.manager is None  # pyplot does not hold it


def test_a_notebook_can_show_results_and_figures():
    markup = fitted()._repr_html_()
    assert "Estimates" in markup
    assert "<script" not in markup
    assert figures.intervals(fitted())._repr_png_().startswith(b"\x89PNG")


def test_a_page_prints_no_units_as_code_before_its_inputs(design_page, fit_page):
    for shown in (design_page, fit_page):
        in_figures = "".join(text for _, svg in shown.pictures for text in svg.itertext())
        before_inputs = shown.text.partition("Inputs")[0]
        assert not re.search(r"m\^|degC|heat_flux|100 % with", before_inputs + in_figures)


def test_a_page_records_its_date_and_its_files(tmp_path):
    content = b"t,air\n0,290\n86400,291\n"
    (tmp_path / "air.csv").write_bytes(content)
    data = [{"file": tmp_path / "air.csv", "columns": {"air": "air"}}]
    problem = PdeProblem(board(data=data, boundaries={"right": {"T": "air"}}))
    assert problem.records.series  # only a file that has been read is recorded
    before = date.today()
    shown = Page(replace(verified(), problem=problem, designs={}))
    assert str(before) in shown.text or str(date.today()) in shown.text  # midnight may have passed
    assert "air.csv" in shown.text
    assert hashlib.sha256(content).hexdigest()[:12] in shown.text


def test_the_study_on_a_page_can_be_read_again():
    study = board().set(power=60)
    again = fem_oed.Study(**tomllib.loads(study_text(PdeProblem(study))))
    assert again.variables == study.variables
    assert again.sensors == study.sensors
    assert again.title == TITLE
