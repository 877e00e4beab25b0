"""Property tests draw the same cases on any machine and on any day. conftest.py says how."""

import hashlib
import importlib
import sys
import tomllib

import hypothesis
from conftest import ROOT
from hypothesis import given
from hypothesis import strategies as st

# Text is kept to ASCII, because the classes of other characters depend on Python's version.
CASES = st.tuples(
    st.integers(), st.floats(), st.floats(0, 1), st.text(st.characters(codec="ascii"))
)
# After a change of Hypothesis's version, run `make test-all` and put the new digest here.
DIGEST_OF_CASES = "08828ff94a6103ee"


def digest_of_drawn_cases():
    drawn = []

    @hypothesis.seed(0)
    @given(CASES)
    def draw(case):
        drawn.append(case)

    draw()
    return hashlib.sha256(repr(drawn).encode()).hexdigest()[:16]


def test_the_installed_hypothesis_is_the_pinned_one():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert f"hypothesis=={hypothesis.__version__}" in project["optional-dependencies"]["test"]


def test_a_seed_draws_the_recorded_cases_whatever_literals_the_source_holds(tmp_path, monkeypatch):
    assert digest_of_drawn_cases() == DIGEST_OF_CASES
    (tmp_path / "some_literals.py").write_text("VALUES = [123456, 0.4321, 98.76, 'a word']\n")
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("some_literals")
    try:
        assert digest_of_drawn_cases() == DIGEST_OF_CASES
    finally:
        del sys.modules["some_literals"]


@hypothesis.settings(max_examples=1)
@given(st.none())
def test_a_property_test_is_seeded_by_its_name_and_not_by_its_source(request, _):
    assert request.function._hypothesis_internal_use_seed == request.node.name
