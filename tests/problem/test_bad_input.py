"""Each mistake in a study is refused in one line, with its file, its key and its cause."""

import json

import numpy as np
import pytest
from conftest import bundled, run
from slab import TEXT, slab

import fem_oed
from fem_oed import InputError

ESTIMATE = 'estimate = ["c", "k", "leak"]'
LINE = 'along = { from = "0 cm", to = "9 cm", count = 7 }'
GRID = "{ from = 1, to = 2, count = 1001 }"


def with_design_line(line):
    """Return the replacement that adds a line to the study's design."""
    return ESTIMATE, f"{ESTIMATE}\n{line}"


# Each row has the text to replace, its replacement, and the key and the cause to be reported.
MISTAKES = [
    ("duration =", "duraton =", 'unknown key "duraton"', 'did you mean "duration"?'),
    (
        "[materials.board]",
        "[material.board]",
        'unknown key "material"',
        'did you mean "materials"?',
    ),
    ("thickness =", "thicknes =", "model.layers[0]", 'did you mean "thickness"?'),
    ("conductivity =", "conductivty =", "materials.board", 'did you mean "conductivity"?'),
    ("heat_flux =", "heatflux =", "boundaries.left", 'did you mean "heat_flux"?'),
    ("noise =", "nois =", "sensors[0]", 'did you mean "noise"?'),
    (*with_design_line("chose = 2"), "designs[0]", 'did you mean "choose"?'),
    (
        '["6 h"]',
        '{ from = "1 h", to = "2 h", cuont = 3 }',
        "variables.period",
        'did you mean "count"?',
    ),
    ('"heat"', '"Heat"', "model.physics", 'did you mean "heat"?'),
    (
        'material = "board"',
        'material = "bord"',
        "model.layers[0].material",
        'did you mean "board"?',
    ),
    (
        "power*sin",
        "powr*sin",
        "boundaries.left.heat_flux",
        'unknown name "powr"; did you mean "power"?',
    ),
    ("[boundaries.left]", "[boundaries.lft]", "boundaries.lft", '"left"'),
    ('field = "T"', 'field = "heatflux"', "sensors[0].field", 'did you mean "heat_flux"?'),
    ('"k", "leak"]', '"k", "leek"]', "designs[0].estimate", 'did you mean "leak"?'),
    (
        *with_design_line('sensors = ["T[7]"]'),
        "designs[0].sensors",
        'unknown sensor "T[7]"; did you mean',
    ),
    (*with_design_line('installed = ["TT"]'), "designs[0].installed", 'did you mean "T"?'),
    (*with_design_line("limits = { t = [280, 300] }"), "designs[0].limits.t", 'did you mean "T"?'),
    (*with_design_line('target = { K = "1 %" }'), "designs[0].target", 'did you mean "k"?'),
    (*with_design_line('criterion = "G"'), "designs[0].criterion", "'D', 'A' or 'E'"),
    ('"10 cm"', '"10 kg"', "model.layers[0].thickness", 'needs a unit like m, but is in "kg"'),
    ('"12 h"', '"12 m"', "duration", "wrong dimension"),
    ('"0.12 W/m/K"', '"0.12 W/m^2/K"', "materials.board.conductivity", "needs a unit like W/m/K"),
    ('"0.05 K"', '"1 %"', "sensors[0].noise", "wrong dimension"),
    ('T = "20 degC"', 'T = "20 Pa"', "boundaries.right.T", "wrong dimension"),
    ('["6 h"]', '["6 h", "6 m"]', "variables.period", "wrong dimension"),
    (
        *with_design_line('limits = { T = ["0 Pa", "9 Pa"] }'),
        "designs[0].limits.T",
        "wrong dimension",
    ),
    (*with_design_line('target = { k = "1 cm" }'), "designs[0].target.k", "wrong dimension"),
    ('T = "20 degC"', "T = 20", "boundaries.right.T", 'did you mean "20 degC"?'),
    ('T = "20 degC"', 'T = "20 + sin(t)"', "boundaries.right.T", "expressions are in kelvin"),
    (
        *with_design_line("limits = { T = [5, 60] }"),
        "designs[0].limits.T",
        'did you mean "5 degC"?',
    ),
    (
        '["6 h"]',
        '["6 h"]\n[[data]]\nfile = "a.csv"\ncolumns.t = 2',
        "data[0].columns.t",
        "choose another name",
    ),
    (
        '["6 h"]',
        '["6 h"]\n[[data]]\nfile = "a.csv"\ncolumns.x = 2',
        "columns.x",
        "choose another name",
    ),
    ('["6 h"]', '["6 h"]\nstatus = [1, 2]', "variables.status", "choose another name"),
    ('"10 cm"', '"10cm"', "model.layers[0].thickness", 'did you mean "10 cm"?'),
    ("title =", "dimensionless = true\ntitle =", "duration", "the study is dimensionless"),
    (LINE, 'at = "12 cm"', "sensors[0].at", "outside the wall, which spans x from 0 to 0.1 m"),
    ('to = "9 cm"', "to = 9", "sensors[0].along", "outside the wall"),
    (LINE, "at = [0.01, 0.01]", "sensors[0].at", "the wall is 1-D"),
    (LINE, "at = []", "sensors[0]", "a place"),
    (LINE, "", "sensors[0]", "needs a place"),
    (
        '"0.12 W/m/K"',
        '"-0.12 W/m/K"',
        "materials.board.conductivity",
        "must be positive, but is -0.12",
    ),
    (
        'heat_capacity = "c"',
        "heat_capacity = 0",
        "materials.board.heat_capacity",
        "must be positive",
    ),
    (
        'conductivity = "k"',
        'conductivity = "k - 0.001*T"',
        "materials.board.conductivity",
        "must be positive",
    ),
    (
        'conductivity = "k"',
        'conductivity = "k/0"',
        "materials.board.conductivity",
        "no finite value",
    ),
    (
        'conductivity = "k"',
        'conductivity = "k*log(-1)"',
        "materials.board.conductivity",
        "no finite value",
    ),
    (
        'conductivity = "k"',
        'conductivity = "a"\nwhere = { a = "b", b = "a" }',
        "materials.board",
        "in a circle",
    ),
    ('conductivity = "k"', "", "materials.board.conductivity", "is missing"),
    ('"10 cm"', '"0 cm"', "model.layers[0].thickness", "must be positive"),
    ('"0.05 K"', '"-1 K"', "sensors[0].noise", "must be positive"),
    ('noise = "0.05 K"', "", "designs[0].sensors", 'needs "noise"'),
    ('every = "30 min"', 'correlation_time = "1 h"', "designs[0].sensors", 'needs "every"'),
    ('"30 min"', '"30 h"', "sensors[0].every", "longer than the experiment"),
    ('duration = "12 h"', "", "duration", "is missing"),
    ('T = "20 degC"', 'T = "20 degC"\nh = 8', "boundaries.right", "not both"),
    ('T = "20 degC"', "h = 8", "boundaries.right", '"h" needs T_air'),
    ('T = "20 degC"', 'T = "steps(293, 20, 294, 10, 295)"', "boundaries.right.T", "out of order"),
    ('"0.12 W/m/K"', "{ value = 1, range = [2, 3] }", "parameters.k", "outside its range"),
    ("leak = ", "t = 1\nleak = ", "parameters.t", "choose another name"),
    ("power = ", "k = [1]\npower = ", "variables.k", "appears twice"),
    ("[[designs]]", "[designs]", "designs", "[[name]]"),
    ('"12 h"', "12 h", "not valid TOML", "line 2"),
    (*with_design_line("choose = 8"), "designs[0].choose", "there are 7 candidates"),
    (*with_design_line('choose = 3\nspacing = "5 cm"'), "designs[0].spacing", "no room for 3"),
    (*with_design_line('nuisance = ["k"]'), "designs[0].nuisance", "appears twice"),
    (*with_design_line("robust = true"), "designs[0].robust", "no parameter has a range"),
    (*with_design_line('window = "2 d"'), "designs[0].window", "longer than the duration"),
    (*with_design_line('prior = "none.json"'), "designs[0].prior", "none.json"),
    (
        *with_design_line('prior = "slab.toml"'),
        "designs[0].prior",
        'is not a result.json from "fem-oed fit"',
    ),
    (
        '["40 W/m^2"]\nperiod = ["6 h"]',
        f"{GRID}\nperiod = {GRID}",
        "variables",
        "1,002,001 plans; the limit is 1,000,000",
    ),
    ('["6 h"]', "{ from = 1, to = 2, count = 1000000000000 }", "variables.period", "1000000"),
    ('"30 min"', '"1 ms"', "sensors[0].every", "the limit is 2,000,000"),
    ("count = 7", "count = 100001", "sensors[0].along", "the limit is 100,000"),
    (
        '7 }\nnoise = "0.05 K"\nevery = "30 min"',
        "3000 }\nnoise = 1\nevery = 1",
        "sensors",
        "limit is 100,000,000",
    ),
    (
        'conductivity = "k"',
        f'conductivity = "k{"+0" * 5000}"',
        "materials.board.conductivity",
        "limit is 10,000",
    ),
    (*with_design_line("robust = 10001"), "designs[0].robust", "10000"),
]


def write_edited_study(folder, old, new):
    assert TEXT.count(old) == 1
    (folder / "slab.toml").write_text(TEXT.replace(old, new), encoding="utf-8")
    return folder / "slab.toml"


@pytest.mark.parametrize(
    ("old", "new", "key", "cause"), MISTAKES, ids=[f"{row[2]}:{row[3]}"[:50] for row in MISTAKES]
)
def test_a_mistake_is_refused_with_its_file_key_and_cause(tmp_path, old, new, key, cause):
    with pytest.raises(InputError) as caught:
        fem_oed.design(fem_oed.load(write_edited_study(tmp_path, old, new)))
    message = str(caught.value)
    assert message.startswith(f"{tmp_path / 'slab.toml'}: ")
    assert key in message
    assert cause in message
    assert "\n" not in message


def test_a_bare_humidity_over_one_is_refused_with_the_percentage():
    study = bundled("humidity_steps").replace(
        variables={"first": [54], "second": [0.3], "switch": ["2 d"]}
    )
    with pytest.raises(InputError, match=r'boundaries\.left\.RH_air: .*did you mean "54 %"'):
        fem_oed.design(study)


def test_a_bare_temperature_at_the_far_end_of_a_grid_is_refused():
    variables = {"cold": {"from": "10 degC", "to": 30, "count": 3}}
    with pytest.raises(InputError, match=r'boundaries\.right\.T: .*did you mean "30 degC"'):
        fem_oed.design(slab(variables=variables, boundaries={"right": {"T": "cold"}}))


def test_an_array_may_be_a_position_but_not_a_number():
    study = slab(sensors=[{"name": "T", "field": "T", "at": np.array([0.01])}])
    assert study.sensors[0].at == (0.01,)
    with pytest.raises(InputError, match="set k: expected a number"):
        slab().set(k=np.array([0.1, 0.2]))


def test_a_range_that_makes_a_property_negative_is_refused():
    parameters = {"c": 4e5, "k": {"value": 0.12, "range": [-0.2, 0.3]}, "leak": 5}
    study = slab(parameters=parameters, designs=[{"name": "it", "estimate": ["k"], "robust": True}])
    with pytest.raises(InputError, match=r"designs\[0\]\.robust: .*conductivity: must be positive"):
        fem_oed.design(study)


def test_a_prior_must_be_positive_definite(tmp_path):
    covariance = {"parameters": ["c", "k"], "matrix": [[-1, 0], [0, -1]]}
    (tmp_path / "fit.json").write_text(
        json.dumps({"estimates": {"c": {"value": 4e5}}, "covariance": covariance})
    )
    with pytest.raises(InputError, match=r"designs\[0\]\.prior: .*not positive definite"):
        fem_oed.design(
            fem_oed.load(write_edited_study(tmp_path, *with_design_line('prior = "fit.json"')))
        )


def fit_of(k, **more):
    """Return the text of a result.json in which a fit found this conductivity."""
    return json.dumps(
        {
            "estimates": {"k": {"value": k}},
            "covariance": {"parameters": ["k"], "matrix": [[1]]},
            **more,
        }
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (fit_of(0.12, format=2), "has format 2"),
        (
            '{"command": "design"}',
            'is not a result.json from "fem-oed fit", but from "fem-oed design"',
        ),
        ("[" * 100_000, "is not a result.json"),
        (fit_of(-0.12), "conductivity: must be positive"),
        (fit_of(0.2), "k = 0.2 W/m/K is outside its range"),
    ],
    ids=["later format", "other command", "nested", "negative", "out of range"],
)
def test_a_prior_that_cannot_be_used_is_refused(tmp_path, text, cause):
    (tmp_path / "fit.json").write_text(text)
    parameters = {"c": 4e5, "k": {"value": "0.12 W/m/K", "range": [0.1, 0.15]}, "leak": 5}
    designs = [{"name": "it", "estimate": ["k"], "prior": tmp_path / "fit.json"}]
    with pytest.raises(InputError, match=rf"designs\[0\]\.prior: .*{cause}"):
        fem_oed.verify(slab(parameters=parameters, designs=designs), runs=1)


def test_no_feasible_plan_names_the_limit_and_the_excess():
    # After ten days, a steady 45 W/m^2 holds the face 45 * 0.1 / 0.12 = 37.5 K above the plate.
    study = slab(
        duration="10 d",
        parameters={"c": 4e5, "k": 0.12, "leak": 45},
        variables={"power": ["0 W/m^2", "9 W/m^2"], "period": ["100 h"]},
        designs=[
            {"name": "it", "estimate": ["c", "k", "leak"], "limits": {"T": ["0 degC", "50 degC"]}}
        ],
    )
    with pytest.raises(
        InputError,
        match=r"designs\[0\]\.limits: .*power = 0 W/m\^2.*T above 50 degC.* 7\.5 degC too high",
    ):
        fem_oed.design(study)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_study_loads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "slab.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert fem_oed.load(tmp_path / "slab.toml").source == slab().source


def test_a_code_page_that_garbles_a_unit_is_named_as_the_cause(tmp_path):
    (tmp_path / "slab.toml").write_bytes(TEXT.encode("gbk"))
    with pytest.raises(InputError, match=r"line \d+: .*save it as UTF-8"):
        fem_oed.load(tmp_path / "slab.toml")


@pytest.mark.parametrize(
    ("edit", "options", "ranks", "message"),
    [
        (
            ("power*sin", "powr*sin"),
            [],
            1,
            'slab.toml: boundaries.left.heat_flux: unknown name "powr"; did you mean',
        ),
        ((LINE, 'at = "12 cm"'), [], 2, "slab.toml: sensors[0].at:"),
        ((LINE, LINE), ["--set", "powr=3"], 1, 'did you mean "power"?'),
    ],
)
def test_the_command_exits_with_2_says_why_once_and_writes_nothing(
    tmp_path, edit, options, ranks, message
):
    write_edited_study(tmp_path, *edit)
    done = run("design", "slab.toml", "--no-report", *options, cwd=tmp_path, ranks=ranks, expect=2)
    assert done.stderr.count(message) == 1
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and path.name != "slab.toml"]


@pytest.mark.parametrize(
    ("arguments", "code", "text"),
    [
        (["design", "--ou"], 2, "No such option"),
        (["fit", "--help"], 0, "Usage:"),
        (["--version"], 0, "fem-oed"),
    ],
)
def test_usage_help_and_version_print_once_under_mpirun(tmp_path, arguments, code, text):
    done = run(*arguments, cwd=tmp_path, ranks=2, expect=code)
    assert (done.stdout + done.stderr).count(text) == 1
