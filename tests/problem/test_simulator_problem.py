"""A study whose model is the user's own function, bound and checked but not run."""

import numpy as np
import pytest

import fem_oed
from fem_oed.problem import SimulatorProblem, bind, expand_sensors, fingerprint

DECAY = """
import numpy as np

def decay(values, times):
    return {"level": np.exp(-values["rate"] * times)}
"""


def decay(values, times):
    return {"level": np.exp(-values["rate"] * times)}


def study_of(simulator=decay, **tables):
    usual = {
        "duration": "3 h",
        "parameters": {"rate": "1e-4 1/s"},
        "model": {"simulator": simulator},
        "sensors": [{"name": "level", "noise": 0.01, "every": "1 h"}],
    }
    return fem_oed.Study(**(usual | tables))


def study_beside(folder, source, name="decay"):
    """Write a study file and its simulator's file into a folder, and load the study."""
    (folder / "model.py").write_text(source)
    text = f'duration = 1\n[model]\nsimulator = "model.py:{name}"\n'
    (folder / "study.toml").write_text(text)
    return fem_oed.load(folder / "study.toml")


def defined_in_a_cell(source):
    """Return the `simulator` of some code that is run as a notebook's cell is."""
    names = {"__name__": "__main__", "np": np}
    exec(source, names)
    return names["simulator"]


def fingerprint_of_cell(source):
    return fingerprint(bind(study_of(defined_in_a_cell(source))))


def test_a_simulators_problem_has_no_geometry():
    problem = bind(study_of())
    assert isinstance(problem, SimulatorProblem)
    assert (problem.simulator, problem.dimension, problem.wall) == (decay, 0, None)
    assert not problem.warnings
    [probe] = expand_sensors(problem)
    assert probe.point is None
    assert probe.times.tolist() == [3600, 7200, 10800]


def test_a_programme_reaches_the_simulator_as_a_list():
    variables = {"power": {"from": 0, "to": 9, "every": "1 h"}, "dose": [1, 2]}
    problem = bind(study_of(variables=variables))
    [case] = problem.cases(np.array([3.0, 4.0, 5.0, 2.0]))
    assert problem.arguments(case) == {"rate": 1e-4, "power": [3, 4, 5], "dose": 2}


def test_a_simulator_is_found_beside_its_study_and_run_once(tmp_path):
    problem = bind(study_beside(tmp_path, DECAY))
    assert problem.simulator({"rate": 1.0}, np.zeros(1))["level"] == 1
    assert problem.named_files() == [tmp_path / "model.py"]
    longer = problem.with_duration(5)
    assert longer.duration == 5
    assert longer.simulator is problem.simulator


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (DECAY.replace("decay", "decays"), 'unknown function "decay"; did you mean "decays"'),
        ("x = 1\ny = x / 0", r"ZeroDivisionError: division by zero \(model.py, line 2\)"),
        ("def decay(:", "SyntaxError"),
        ("raise SystemExit(2)", r"SystemExit: 2 \(model.py, line 1\)"),
        ("def decay(t): ...", r"it is called as decay\(values, times\), but takes \(t\)"),
    ],
)
def test_a_mistake_in_the_simulators_file_is_named(tmp_path, source, message):
    with pytest.raises(fem_oed.InputError, match=f"model.simulator: .*{message}"):
        bind(study_beside(tmp_path, source))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"quantities": {"life": "1/rat"}}, 'quantities.life: unknown .*"rat"'),
        ({"sensors": [{"name": "t"}]}, "title of the time column"),
        (
            {"variables": {"det": [1]}, "designs": [{"name": "d", "estimate": "rate"}]},
            "title of a column of plans.csv",
        ),
    ],
)
def test_the_checks_that_need_no_physics_apply(tables, message):
    with pytest.raises(fem_oed.InputError, match=message):
        bind(study_of(**tables))


def test_the_fingerprint_follows_the_simulators_file(tmp_path):
    sources = [DECAY, DECAY, DECAY.replace("-values", "-2 * values")]
    first, same, other = (fingerprint(bind(study_beside(tmp_path, text))) for text in sources)
    assert first == same != other


def test_the_fingerprint_follows_a_module_that_the_file_imports(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    helper = tmp_path / "decay_constants.py"
    helper.write_text("GAIN = 1")
    problem = bind(study_beside(tmp_path, "from decay_constants import GAIN" + DECAY))
    before = fingerprint(problem)
    helper.write_text("GAIN = 2")
    assert fingerprint(problem) != before


CELLS = {
    "constant": "def simulator(v, t): return NUMBER",
    "global": "k = NUMBER\ndef simulator(v, t): return k",
    "array": "k = np.zeros(5000)\nk[2500] = NUMBER\ndef simulator(v, t): return [k for _ in t]",
    "default": "def simulator(v, t, k=NUMBER): return k",
    "closure": "simulator = (lambda k: lambda v, t: k)(NUMBER)",
    "recursion": "def f(n): return f(n - 1) if n else NUMBER\ndef simulator(v, t): return f(3)",
    "partial": "import functools\nsimulator = functools.partial(lambda k, v, t: k, NUMBER)",
    "cached": "import functools\n@functools.cache\ndef f(): return NUMBER\n"
    "def simulator(v, t): return f()",
    "method": "class A:\n def run(self, v, t): return NUMBER\nsimulator = A().run",
    "attribute": "import dataclasses\n@dataclasses.dataclass\nclass A:\n k: int\n"
    " def __call__(self, v, t): return self.k\nsimulator = A(NUMBER)",
    "library's object": "from scipy.interpolate import CubicSpline\n"
    "s = CubicSpline([0, 1], [0, NUMBER])\ndef simulator(v, t): return s(t)",
}


@pytest.mark.parametrize("cell", CELLS.values(), ids=CELLS)
def test_the_fingerprint_follows_a_function_in_a_notebook(cell):
    first = fingerprint_of_cell(cell.replace("NUMBER", "1"))
    assert fingerprint_of_cell("unused = 7\n" + cell.replace("NUMBER", "1")) == first
    assert fingerprint_of_cell(cell.replace("NUMBER", "2")) != first


def test_no_work_is_reused_for_a_function_whose_state_cannot_be_read():
    simulator = defined_in_a_cell("g = (i for i in [1])\ndef simulator(v, t): return g")
    problem = bind(study_of(simulator))
    assert fingerprint(problem) != fingerprint(problem)
    assert "checkpoint will not be reused" in problem.warnings[0]
