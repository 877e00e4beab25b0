"""Whole designs on 2-D and 3-D meshes, beside an earlier commit, in processor time on one core.

    python benchmarks/meshes.py [COMMIT] [--only NAME ...]

It needs the studies in ../shared/faults/meshes. Each design runs in a process of its own, with its
forms compiled beforehand, and includes all its checks.

The earlier commit would take a quarter of an hour for the corner's 50 plans. So it sweeps two of
them, and its time is scaled up. It solves the plans of such a mesh one by one.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from against_release import RELEASE, extract, first_plan
from measure import ROOT, peak_megabytes

import fem_oed

MESHES = ROOT.parent / "shared" / "faults" / "meshes"
PLANS = 50
SAMPLED_PERIODS = [4, 5]  # of the corner's ten; they take about the mean number of steps
SAMPLED_SWITCH = "36 h"


class Measurement(NamedTuple):
    """One design.

    Attributes:
        sweep_seconds: The part of `seconds` that the plans took.
        criteria: Each plan's.
    """

    seconds: float
    sweep_seconds: float
    megabytes: float
    criteria: list[float]


def corner() -> fem_oed.Study:
    return fem_oed.load(MESHES / "corner" / "s.toml")


def sampled_corner() -> fem_oed.Study:
    periods = [float(corner().variables["period"][i]) for i in SAMPLED_PERIODS]
    return corner().change("variables.period", periods).set(switch=SAMPLED_SWITCH)


def fine_corner() -> fem_oed.Study:
    """Return the corner with ten times the cells.

    Each tetrahedron is split into eight, and then every twelfth into four at its centre.
    """
    from fem_oed.problem import bind, split_cells

    section = split_cells(bind(corner()).section)
    parents = np.arange(0, len(section.cells), 12)
    centres = len(section.points) + np.arange(len(parents))
    points = np.vstack([section.points, section.points[section.cells[parents]].mean(axis=1)])
    children = np.tile(section.cells[parents], (4, 1, 1))
    for vertex in range(4):
        children[vertex, :, vertex] = centres
    cells = np.vstack([section.cells, *children[1:]])
    cells[parents] = children[0]
    origins = np.concatenate([np.arange(len(section.cells)), np.tile(parents, 3)])
    regions = {name: np.flatnonzero(np.isin(origins, own)) for name, own in section.regions.items()}
    facets = {name: section.facet_vertices(own) for name, own in section.boundaries.items()}
    mesh = fem_oed.Section.from_groups(section.cell_type, points, cells, regions, facets)
    return corner().change("model.mesh_unit", None).change("model.mesh", mesh)


def beam_end(folder: Path) -> fem_oed.Study:
    shutil.copytree(MESHES / "beam-end", folder, dirs_exist_ok=True)
    shutil.copy(Path(fem_oed.__file__).parent / "studies" / "facade.wac", folder)
    return first_plan(fem_oed.load(folder / "s.toml"))


def measure_here(name: str) -> Measurement:
    """Time one design in this process."""
    with tempfile.TemporaryDirectory() as folder:
        studies = {
            "corner": corner,
            "sampled": sampled_corner,
            "fine": fine_corner,
            "beam-end": lambda: beam_end(Path(folder)),
        }
        study = studies[name]()
        brief = first_plan(sampled_corner() if name == "fine" else study)
        fem_oed.design(brief.replace(duration="2 h"))  # This compiles the forms.
        marks = []

        def note(stage: str, done: int, total: int) -> None:
            if stage == "plans":
                marks.append(time.process_time())

        began = time.process_time()
        (design,) = fem_oed.design(study, progress=note).designs.values()
        seconds = time.process_time() - began
    criteria = design.ranking.criterion.tolist()
    return Measurement(seconds, marks[-1] - marks[0], peak_megabytes(), criteria)


def measure_in(checkout: Path, name: str) -> Measurement:
    """Time one design in a new process, with the package of a checkout."""
    done = subprocess.run(
        [sys.executable, __file__, "--here", name],
        env={**os.environ, "PYTHONPATH": str(checkout)},
        stdout=subprocess.PIPE,
        check=True,
    )
    return Measurement(*json.loads(done.stdout))


def compare_corner(earlier_checkout: Path) -> None:
    ours, theirs = measure_in(ROOT, "corner"), measure_in(earlier_checkout, "sampled")
    sweep = theirs.sweep_seconds * PLANS / len(SAMPLED_PERIODS)
    scaled = theirs.seconds - theirs.sweep_seconds + sweep
    print(f"corner: {ours.seconds:.1f} s and {ours.megabytes:.0f} MB")
    print(f"  {scaled / ours.seconds:.0f} times as fast as the earlier commit's {scaled:.0f} s")
    fine = measure_in(ROOT, "fine")
    print(f"ten times the cells: {fine.seconds:.1f} s and {fine.megabytes:.0f} MB")
    print(f"  {fine.seconds / ours.seconds:.1f} times the cost", flush=True)


def compare_accuracy(_: Path) -> None:
    """Print the worst Fisher entry of any candidate, against the full solve."""
    from fem_oed.doe import Sweep, design_problems, plans_of
    from fem_oed.problem import bind
    from fem_oed.runtime import Job
    from fem_oed.workflows import ModelMaker

    matrices = []
    for solver, tolerance in (("reduced", 1e-3), ("dolfinx", 2e-4)):
        study = corner().change("model.solver", solver).change("model.tolerance", tolerance)
        problem = bind(study)
        with Job(None) as job:
            sweep = Sweep(design_problems(problem), job, ModelMaker(job))
            response = sweep.model.evaluate(sweep.cases(plans_of(problem)[[0, -1]]))
        matrices.append(response.fisher(range(len(response.request.probes))))
    reduced, full = matrices
    diagonal = np.einsum("...ii->...i", full)
    # As in the tolerance, a candidate with under 1 % of the best one's information is held to that.
    sizes = np.sqrt(np.maximum(diagonal, 0.01 * diagonal.max(axis=1, keepdims=True)))
    error = np.abs(reduced - full) / sizes[..., :, None] / sizes[..., None, :]
    print(f"corner, first and last plan: {error.max():.1e} from the full solve", flush=True)


def compare_beam_end(earlier_checkout: Path) -> None:
    ours, theirs = measure_in(ROOT, "beam-end"), measure_in(earlier_checkout, "beam-end")
    difference = abs(ours.criteria[0] / theirs.criteria[0] - 1)
    print(
        f"beam end, one plan: {ours.seconds:.1f} s, of which the sweep {ours.sweep_seconds:.1f} s"
    )
    print(f"  {theirs.seconds / ours.seconds:.2f} times as fast as {theirs.seconds:.1f} s")
    print(f"  the sweep alone {theirs.sweep_seconds / ours.sweep_seconds:.2f} times as fast")
    print(f"  the criteria differ by {difference:.0e}", flush=True)


COMPARISONS = {"corner": compare_corner, "accuracy": compare_accuracy, "beam-end": compare_beam_end}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default=RELEASE)
    parser.add_argument("--only", nargs="+", choices=COMPARISONS, default=list(COMPARISONS))
    parser.add_argument("--here", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        print(json.dumps(measure_here(arguments.here)))
        return
    if not MESHES.exists():
        sys.exit(f"{MESHES} is not here")
    with tempfile.TemporaryDirectory() as folder:
        extract(arguments.commit, Path(folder))
        for name in arguments.only:
            COMPARISONS[name](Path(folder))


if __name__ == "__main__":
    main()
