"""What users wrote for a release, or stored with it, still works and still means the same.

released/README.md describes the samples.
"""

import ast
import json
import shutil
import tomllib
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, run
from released import samples

import fem_oed
from fem_oed.physics import Physics

RELEASED = ROOT / "tests" / "released"
FORMAT_1 = RELEASED / "1"
RELEASES = sorted(path.parent for path in RELEASED.glob("*/interface.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def keys(value, above=""):
    """Return the dotted keys of a result.json. Those of `positions` are sensors' names."""
    if isinstance(value, list):
        return {key for entry in value for key in keys(entry, above)}
    found = {above}
    if isinstance(value, dict) and not above.endswith("positions"):
        for name, entry in value.items():
            found |= keys(entry, f"{above}.{name}")
    return found


def assert_same_estimates(found, stored):
    """Format 1's estimates are 0.15 standard deviations from those of a solve at 1e-6."""
    for name, estimate in stored["estimates"].items():
        expected = pytest.approx(estimate["value"], abs=0.2 * estimate["std"])
        assert found["estimates"][name]["value"] == expected, name


def test_format_1s_study_design_and_readings_give_its_fit(tmp_path):
    study, plan = FORMAT_1 / "study.toml", FORMAT_1 / "design.json"
    run("fit", study, "--plan", plan, "--out", tmp_path, "--no-report", cwd=tmp_path)
    found, stored = read_json(tmp_path / "result.json"), read_json(FORMAT_1 / "fit.json")
    best = read_json(plan)["designs"][0]["best"]
    positions = {sensor["name"]: sensor["at"] for sensor in found["study"]["sensors"]}
    assert positions == best["positions"]
    assert found["study"]["variables"]["period"] == [best["variables"]["period"]]
    assert keys(found) >= keys(stored)
    assert_same_estimates(found, stored)


def test_a_design_still_has_the_keys_of_format_1(tmp_path):
    fem_oed.design(fem_oed.load(FORMAT_1 / "study.toml")).save(tmp_path, report=False)
    assert keys(read_json(tmp_path / "result.json")) >= keys(read_json(FORMAT_1 / "design.json"))


def test_format_1s_fit_serves_as_a_prior():
    fitted = read_json(FORMAT_1 / "fit.json")
    design = {"name": "next", "estimate": ["c", "k0", "k1"], "prior": "fit.json"}
    follow_up = fem_oed.load(FORMAT_1 / "study.toml").replace(designs=[design])
    answer = fem_oed.design(follow_up).designs["next"]
    assert answer.values == {name: each["value"] for name, each in fitted["estimates"].items()}
    prior_information = np.linalg.inv(fitted["covariance"]["matrix"])
    assert np.all(np.diag(answer.best.fisher) > np.diag(prior_information))


def test_every_stored_result_opens():
    files = [*FORMAT_1.glob("*.json"), *RELEASED.glob("*/results/*/result.json")]
    results = [fem_oed.load_result(file) for file in files]
    assert {result.command for result in results} == {"design", "fit", "verify"}
    assert all(result.study["model"] for result in results)
    for folder in RELEASED.glob("*/results/*"):
        assert not fem_oed.load_result(folder).to_frame().empty, folder


def assert_same_result(found, stored):
    """Compare two result.json files: their keys, and a fit's estimates or the designs' criteria."""
    assert keys(found) >= keys(stored)
    if stored["command"] == "fit":
        assert_same_estimates(found, stored)
        return
    for ours, theirs in zip(found["designs"], stored["designs"], strict=True):
        assert ours["best"]["sensors"] == theirs["best"]["sensors"]
        assert ours["best"]["criterion"] == pytest.approx(theirs["best"]["criterion"], rel=0.01)


@each_release
def test_a_releases_commands_work_on_its_stored_results_and_give_the_same(release, tmp_path):
    # In reverse, each command reads what the release stored, and not what has just been written.
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    for arguments in reversed(samples.command_lines(release)):
        run(*arguments, cwd=tmp_path)
    for stored in release.glob("results/*/result.json"):
        found = tmp_path / stored.relative_to(release)
        assert_same_result(read_json(found), read_json(stored))
        # A command knows the release's output for its own, and so keeps no copy of it.
        assert not (found.parent / "earlier").exists()
    for stored in release.glob("results/*/*.csv"):
        found = tmp_path / stored.relative_to(release)
        assert set(pd.read_csv(found)) >= set(pd.read_csv(stored)), stored


@pytest.mark.parametrize(
    "path",
    [path for release in RELEASES for path in samples.simulated_studies(release)],
    ids=lambda path: f"{path.parents[1].name}-{path.stem}",
)
def test_a_releases_study_gives_its_stored_readings(path):
    study = fem_oed.load(path)
    stored = fem_oed.load_result(path.parents[1] / "results" / path.stem)
    found = fem_oed.simulate(study)
    tolerance = study.source["model"].get("tolerance", 1e-3)
    assert found.times == pytest.approx(stored.times)
    for sensor, readings in stored.readings.items():
        assert found.readings[sensor] == pytest.approx(
            readings, abs=2 * tolerance * np.ptp(readings)
        )


@each_release
def test_a_releases_studies_use_all_its_keys(release):
    assert samples.study_keys(release) == read_json(release / "interface.json")["study keys"]


@each_release
def test_a_releases_checkpoint_is_left_alone_and_its_work_is_done_again(release, tmp_path):
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    checkpoint = tmp_path / "interrupted" / ".checkpoint"
    theirs = {path: path.read_bytes() for path in checkpoint.glob("*/*")}
    assert theirs

    # The command removes its own checkpoint at the end, and the function does not.
    run(*samples.INTERRUPTED, cwd=tmp_path)
    stored = read_json(release / "results/design/result.json")
    assert_same_result(read_json(tmp_path / "interrupted/result.json"), stored)
    fem_oed.design(fem_oed.load(tmp_path / "studies/board.toml"), checkpoint=checkpoint)
    assert {path.parent for path in checkpoint.glob("*/*")} > {path.parent for path in theirs}
    assert all(path.read_bytes() == content for path, content in theirs.items())


def parse_parameters(text):
    """Return the positional parameters and the keyword-only ones, each with its default or None."""
    parsed = ast.parse(f"lambda {text}: None", mode="eval").body.args
    positional = [*parsed.posonlyargs, *parsed.args]
    defaults = [None] * (len(positional) - len(parsed.defaults)) + parsed.defaults

    def with_defaults(parameters, values):
        pairs = zip(parameters, values, strict=True)
        return [(parameter.arg, value and ast.unparse(value)) for parameter, value in pairs]

    by_position = with_defaults(positional, defaults)
    by_keyword = with_defaults(parsed.kwonlyargs, parsed.kw_defaults)
    if parsed.vararg:
        by_position.append(("*", "()"))
    if parsed.kwarg:
        by_keyword.append(("**", "{}"))
    return by_position, by_keyword


def accepts_every_call(today, released):
    """Return whether a signature keeps the released parameters, and adds only optional ones."""
    by_position, by_keyword = parse_parameters(today)
    released_by_position, released_by_keyword = parse_parameters(released)
    ours, theirs = {*by_position, *by_keyword}, {*released_by_position, *released_by_keyword}
    keeps_order = by_position[: len(released_by_position)] == released_by_position
    additions_are_optional = all(default is not None for _, default in ours - theirs)
    return keeps_order and ours >= theirs and additions_are_optional


@pytest.mark.parametrize(
    ("today", "is_accepted"),
    [
        ("a, b=1, *, c=2", True),
        ("a, b=1, c=2, *, d=None", True),
        ("a, *, b=1, c=2", False),
        ("x, b=1, *, c=2", False),
        ("a, b=1, *, c=3", False),
        ("a, b=1", False),
        ("a, b=1, *, c=2, d", False),
    ],
)
def test_a_signature_that_would_break_a_call_is_noticed(today, is_accepted):
    assert accepts_every_call(today, "a, b=1, *, c=2") == is_accepted


@each_release
def test_a_releases_public_names_accept_the_same_arguments(release):
    today = samples.public_names()
    for name, parameters in read_json(release / "interface.json")["names"].items():
        assert name in today
        assert parameters is None or accepts_every_call(today[name], parameters), name


@each_release
def test_a_releases_flags_are_still_offered(release):
    for command, flags in read_json(release / "interface.json")["flags"].items():
        assert set(samples.flags(command)) >= set(flags.split()), command


def follow(root, steps):
    """Return what a path of attributes leads to. A * takes the first entry of a collection."""
    for step in steps:
        if step != "*":
            root = getattr(root, step)
        else:
            root = next(iter(root.values() if isinstance(root, Mapping) else root))
    return root


@each_release
def test_a_releases_documented_attributes_exist(release):
    study = fem_oed.load(release / "studies/board.toml")
    plan = fem_oed.load_result(release / "results/design").designs["properties"].best.variables
    planned = study.set(**plan)
    roots = {
        "study": study,
        "physics": Physics,
        "run_error": fem_oed.RunError("failed"),
        "check": fem_oed.check(planned),
        "simulation": fem_oed.simulate(planned),
        "design": fem_oed.design(planned),
        "verify": fem_oed.verify(planned, runs=2, over="sensors"),
        "fit": fem_oed.fit(planned),
    }
    for path, names in tomllib.loads((release / "attributes.toml").read_text()).items():
        root, *steps = path.split(".")
        owner = follow(roots[root], steps)
        assert [name for name in names.split() if not hasattr(owner, name)] == [], path
