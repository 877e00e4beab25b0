"""The steps that the solving commands share: load the studies, run, save and print.

Every rank of an MPI job goes through all of them.
"""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import fem_oed
from fem_oed.cli import terminal
from fem_oed.cli.process import start_mpi
from fem_oed.cli.terminal import say
from fem_oed.errors import InputError, RunError, listed, unknown

if TYPE_CHECKING:
    from fem_oed.study import Study

_RESUMABLE = ("design", "fit", "verify")  # the commands that keep a checkpoint


@dataclass(frozen=True)
class Inputs:
    """The study files of a command, and the flags that change the studies.

    Attributes:
        paths: The study files. Only `fit` takes more than one.
        settings: Each NAME=VALUE of `--set`.
        plan: The result that `--plan` names.
        run: The number that `--run` gives.
    """

    paths: Sequence[Path]
    settings: Sequence[str] | None = None
    plan: Path | None = None
    run: int | None = None


@dataclass(frozen=True)
class Outputs:
    """Where a command writes, and what it writes besides its result.

    Attributes:
        folder: The output folder, or None for one that is named after the first study.
        report: Whether to write report.html.
        figures: The format in which to write each figure as a file of its own, if any.
    """

    folder: Path | None
    report: bool
    figures: str | None


def start_and_load(command: str, inputs: Inputs) -> tuple[Any, list["Study"]]:
    """Start MPI and load the studies. Return the communicator of all ranks, and the studies."""
    if command in _RESUMABLE:
        advice = f"Run the same {command} command again to carry on."
    else:
        advice = f"The {command} command wrote nothing."
    comm = start_mpi(when_stopped=advice)
    from fem_oed.runtime import raise_on_all_ranks

    with raise_on_all_ranks(comm):
        return comm, _load(inputs)


def solve(command: str, inputs: Inputs, outputs: Outputs, **options: Any) -> None:
    """Run one of the functions of `fem_oed`, save its result, and print a summary.

    Args:
        command: The name of the function, which is also that of the command.
        inputs: Its studies.
        outputs: What to write.
        **options: The function's own keyword arguments.

    Raises:
        RunError: If the run failed. Whatever was solved before that is saved first.
        InputError: If the input is bad, or a design has no answer. The others' are saved first.
    """
    comm, studies = start_and_load(command, inputs)
    from fem_oed.results import require_figure_format

    require_figure_format(outputs.figures)
    folder = outputs.folder or Path(inputs.paths[0].stem)
    if command in _RESUMABLE:
        options["checkpoint"] = folder / ".checkpoint"

    with _locked(folder, comm):
        result, failure = _run(command, studies, options)
        backups = result.save(folder, report=outputs.report, figures=outputs.figures)
        if result.checkpoint and comm.rank == 0:
            result.checkpoint.discard()

    saved = "What was solved before the failure is" if failure else "Results are"
    say(f"\n{result}\n\n{saved} in {folder}{os.sep}")
    if backups:
        _say_where_kept(backups)
    if failure:
        raise failure
    unanswered = getattr(result, "unanswered", {})
    if unanswered:
        raise InputError("\n".join(f"{inputs.paths[0]}: {cause}" for cause in unanswered.values()))


def draw_detail(result: Any, folder: Path, comm: Any) -> None:
    """Write the drawing of a checked study's blocks, and say where it is."""
    from fem_oed.runtime import raise_on_all_ranks

    with _locked(folder, comm), raise_on_all_ranks(comm):
        if comm.rank == 0:
            say(f"\nThe detail is drawn in {result.save_drawing(folder)}")


def _load(inputs: Inputs) -> list["Study"]:
    """Load the studies, and apply `--plan` and then `--set`."""
    from fem_oed.study import under_best_plans

    studies = [fem_oed.load(path) for path in inputs.paths]
    if inputs.plan:
        studies = under_best_plans(studies, inputs.plan, run=inputs.run)
    elif inputs.run is not None:
        raise InputError("--run: has no effect without --plan")
    if not inputs.settings:
        return studies

    values = dict(_parse_setting(setting) for setting in inputs.settings)
    for name in values:
        if not any(name in _settable_names(study) for study in studies):
            error = unknown("variable or parameter", name, _settable_names(studies[0]))
            raise InputError(f"{inputs.paths[0]}: --set: {error}")
    return [_with_own_values(study, values) for study in studies]


def _parse_setting(setting: str) -> tuple[str, str]:
    name, equals, value = setting.partition("=")
    if not equals:
        raise InputError(f'--set {setting}: expected NAME=VALUE, as in --set power="40 W/m^2"')
    return name.strip(), value.strip().strip("\"'")


def _settable_names(study: "Study") -> list[str]:
    return [*study.variables, *study.parameters]


def _with_own_values(study: "Study", values: dict[str, str]) -> "Study":
    """Set those of the values that this study has a name for. The rest are for other studies."""
    return study.set(**{name: values[name] for name in _settable_names(study) if name in values})


@contextlib.contextmanager
def _locked(folder: Path, comm: Any) -> Iterator[None]:
    """Keep other runs out of the output folder. The first rank holds the lock."""
    from fem_oed.runtime import locked_folder, raise_on_all_ranks

    with contextlib.ExitStack() as stack:
        with raise_on_all_ranks(comm):
            if comm.rank == 0:
                is_locked = stack.enter_context(locked_folder(folder))
                if not is_locked:
                    say(
                        f"Warning: {folder} cannot be locked on this file system; "
                        "make sure that no other run uses it."
                    )
        yield


def _run(
    command: str, studies: Sequence["Study"], options: dict[str, Any]
) -> tuple[Any, RunError | None]:
    """Return the result and None, or a partial result and the failure that cut it short."""
    with terminal.progress() as progress:
        try:
            return getattr(fem_oed, command)(*studies, progress=progress, **options), None
        except RunError as error:
            if error.partial is None:
                raise
            return error.partial, error


def _say_where_kept(backups: Sequence[Path]) -> None:
    folder = min((path.parent for path in backups), key=lambda parent: len(parent.parts))
    names = listed(path.name for path in backups)
    say(f"What was there before is kept in {folder}{os.sep}: {names}")
