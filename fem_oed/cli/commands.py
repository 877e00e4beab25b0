"""The command line: a thin layer over the functions of `fem_oed`."""

import contextlib
import io
import os
import sys
import tomllib
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fem_oed
from fem_oed.cli import terminal
from fem_oed.cli.terminal import say
from fem_oed.errors import InputError, RunError, at, listed, unknown

if TYPE_CHECKING:
    from fem_oed.study import Study

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

BUNDLED = Path(__file__).parents[1] / "studies"
_RESUMING = ("design", "fit", "verify")

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="For the results. Default: named after the study."),
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="Fix a variable, or replace a parameter's value."
    ),
]
PlanFile = Annotated[
    Path | None,
    typer.Option(
        "--plan", metavar="RESULT", help="Fix the variables at the best plan in a result.json."
    ),
]
RunNumber = Annotated[
    int | None, typer.Option(metavar="N", help="Which of the plan's experiments, from 1.")
]
Ranks = Annotated[
    int, typer.Option(metavar="N", help="Solve each plan on a mesh partitioned over N ranks.")
]
Figures = Annotated[
    str | None, typer.Option(metavar="pdf|png|svg", help="Also write each figure, in figures/.")
]
Seed = Annotated[int, typer.Option(metavar="N", help="Of the noise.")]


def _print(text: str) -> None:
    with terminal.output() as output:
        print(terminal.printable(text), file=output)


def _show_version(asked: bool) -> None:
    if asked:
        _print(f"fem-oed {version('fem-oed')}")
        raise typer.Exit


@app.callback()
def _main(
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Which experiment to run on a wall, and what it measured. Solving commands also run under mpirun."""


def _load(
    paths: Sequence[Path], settings: Sequence[str] | None, plan: Path | None, run: int | None
) -> list["Study"]:
    studies = [fem_oed.load(path) for path in paths]
    if plan:
        from fem_oed.study import under_best_plans

        studies = under_best_plans(studies, plan, run=run)
    elif run is not None:
        raise InputError("--run: has no effect without --plan")
    values = {}
    for setting in settings or ():
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f'--set {setting}: expected NAME=VALUE, as in --set power="40 W/m^2"')
        values[name.strip()] = value.strip().strip("\"'")
    known = [[*study.variables, *study.parameters] for study in studies]
    for name in values.keys() - {name for names in known for name in names}:
        raise InputError(f"{paths[0]}: --set: {unknown('variable or parameter', name, known[0])}")
    return [
        study.set(**{name: values[name] for name in names if name in values}) if values else study
        for study, names in zip(studies, known, strict=True)
    ]


def _start(
    command: str,
    paths: Sequence[Path],
    settings: Sequence[str] | None,
    plan: Path | None = None,
    run: int | None = None,
) -> tuple[Any, list["Study"]]:
    resumes = f"Run the same {command} command again to carry on."
    comm = terminal.start_engine(
        resumes if command in _RESUMING else f"The {command} command wrote nothing."
    )
    from fem_oed.runtime import together

    with together(comm):
        return comm, _load(paths, settings, plan, run)


def _solve(
    paths: Sequence[Path],
    out: Path | None,
    no_report: bool,
    settings: Sequence[str] | None,
    command: str,
    plan: Path | None = None,
    figures: str | None = None,
    run: int | None = None,
    **options: Any,
) -> None:
    comm, studies = _start(command, paths, settings, plan, run)
    from fem_oed.results import require_figure_format

    require_figure_format(figures)
    folder = out or Path(paths[0].stem)
    if command in _RESUMING:
        options["checkpoint"] = folder / ".checkpoint"
    failure = None
    with terminal.holding(folder, comm):
        with terminal.progress() as progress:
            try:
                result = getattr(fem_oed, command)(*studies, progress=progress, **options)
            except RunError as error:
                if error.partial is None:
                    raise
                result, failure = error.partial, error
        kept = result.save(folder, report=not no_report, figures=figures)
        if result.journal and comm.rank == 0:
            result.journal.discard()
    say(
        f"\n{result}\n\n{'What was solved before the failure is' if failure else 'Results are'} in {folder}{os.sep}"
    )
    if kept:
        shelf = min((path.parent for path in kept), key=lambda parent: len(parent.parts))
        say(
            f"What was there before is kept in {shelf}{os.sep}: {listed(path.name for path in kept)}"
        )
    if failure:
        raise failure
    if unanswered := getattr(result, "unanswered", None):
        raise InputError("\n".join(f"{paths[0]}: {message}" for message in unanswered.values()))


@app.command()
def init(
    name: Annotated[str | None, typer.Argument(help="Without one, the studies are listed.")] = None,
) -> None:
    """Write a bundled study as NAME.toml."""
    studies = {
        path.stem: tomllib.loads(path.read_text("utf-8")) for path in sorted(BUNDLED.glob("*.toml"))
    }
    if name is None:
        _print("\n".join(f"{stem:17}{study['title']}" for stem, study in studies.items()))
        return
    if (name := name.removesuffix(".toml")) not in studies:
        raise unknown("study", name, studies)
    files = sorted(BUNDLED.glob(f"{name}.*"), key=lambda path: path.suffix != ".toml")
    _write_new({Path(file.name): file.read_bytes() for file in files})
    say(f"Wrote {listed(file.name for file in files)}. Next: fem-oed design {name}.toml")


def _write_new(files: dict[Path, bytes]) -> None:
    from fem_oed.runtime import replacing

    for file, content in files.items():
        if file.exists() and not (file.is_file() and file.read_bytes() == content):
            raise InputError(f"{file}: exists already and differs; move it away first")
    with replacing(*files) as drafts:
        for draft, content in zip(drafts, files.values(), strict=True):
            draft.write_bytes(content)


@app.command(short_help="List the bundled materials, or draw one's curves.")
def materials(
    name: Annotated[
        str | None, typer.Argument(help="A bundled material, or a DELPHIN .m6 file.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For the curves. Default: NAME.png.")
    ] = None,
) -> None:
    """List the bundled materials; or show one's properties, and draw its curves."""
    terminal.start_engine()
    from fem_oed.report.text import material as material_sheet
    from fem_oed.report.text.section import as_text

    if name is None:
        _print(as_text(material_sheet.catalogue()))
        return
    problem, picture = material_sheet.alone(name), out or Path(f"{Path(name).stem}.png")
    _print(as_text(material_sheet.properties(problem)))
    _write_new({picture: material_sheet.curves(problem, picture.suffix)})
    say(f"Its curves are in {picture}")


@app.command(short_help="Validate a study, and estimate its error and cost.")
def check(
    study: StudyFile,
    settings: Settings = None,
    ranks_per_plan: Ranks = 1,
    out: Annotated[Path | None, typer.Option(hidden=True)] = None,
    no_report: Annotated[bool, typer.Option("--no-report", hidden=True)] = False,
) -> None:
    """Validate a study, measure its discretisation error, and estimate its time and memory. Writes nothing."""
    _, (loaded,) = _start("check", [study], settings)
    with terminal.progress() as progress:
        result = fem_oed.check(loaded, ranks_per_plan=ranks_per_plan, progress=progress)
    say(str(result))
    if not result.steps:
        raise RunError("none of the plans that were tried could be solved")


@app.command()
def simulate(
    study: StudyFile,
    out: Out = None,
    settings: Settings = None,
    plan: PlanFile = None,
    run: RunNumber = None,
    sensitivities: Annotated[
        bool, typer.Option("--sensitivities", help="Also write sensitivities.csv.")
    ] = False,
    noise: Annotated[bool, typer.Option("--noise", help="Add each sensor's errors.")] = False,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Of the noise. Default: 0.")] = None,
    fields: Annotated[
        bool, typer.Option("--fields", help="Also write fields.pvd, for ParaView.")
    ] = False,
    ranks_per_plan: Ranks = 1,
    no_report: Annotated[bool, typer.Option("--no-report", hidden=True)] = False,
    figures: Figures = None,
) -> None:
    """Solve one plan, and write what the sensors read."""
    if seed is not None and not noise:
        raise InputError("--seed: has no effect without --noise")
    options = {"sensitivities": sensitivities, "noise": noise, "seed": seed or 0, "fields": fields}
    _solve(
        [study],
        out,
        no_report,
        settings,
        "simulate",
        plan,
        figures,
        run,
        ranks_per_plan=ranks_per_plan,
        **options,
    )


@app.command()
def design(
    study: StudyFile,
    out: Out = None,
    settings: Settings = None,
    no_report: NoReport = False,
    ranks_per_plan: Ranks = 1,
    figures: Figures = None,
) -> None:
    """Find the best plan and sensors. After an interruption, the same command carries on."""
    _solve(
        [study], out, no_report, settings, "design", figures=figures, ranks_per_plan=ranks_per_plan
    )


@app.command(short_help="Show how a logger's file is understood.")
def read(
    file: Annotated[Path, typer.Argument(help="A logger's file.")],
    time: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Once for each part of the time.")
    ] = None,
    time_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="Of elapsed times, such as min.")
    ] = None,
    time_format: Annotated[
        str | None, typer.Option(metavar="FORMAT", help='Such as "%d.%m.%Y %H:%M".')
    ] = None,
    time_step: Annotated[
        str | None, typer.Option(metavar="TIME", help="Between rows without a time.")
    ] = None,
    sensor_column: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Names each row's sensor.")
    ] = None,
    date_order: Annotated[str | None, typer.Option(metavar="dmy|mdy|ymd")] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Such as Europe/Paris.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar=".|,")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="Such as cp1250.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="Of a workbook.")] = None,
    missing: Annotated[
        list[float] | None, typer.Option(metavar="NUMBER", help="Marks a gap.")
    ] = None,
) -> None:
    """Show how a logger's file is understood, as CSV on standard output."""
    from fem_oed.expressions import parse_quantity, parse_unit, require_dimension
    from fem_oed.io import read_table
    from fem_oed.report.export.csv import columns, write_csv

    for flag, value, choices in (
        ("--date-order", date_order, ("dmy", "mdy", "ymd")),
        ("--decimal", decimal, ".,"),
    ):
        if value is not None and value.lower() not in tuple(choices):
            raise InputError(f'{flag}: expected one of {listed(choices)}, got "{value}"')
    with at("--time-unit"):
        require_dimension(unit := parse_unit(time_unit or ""), "s")
    with at("--time-step"):
        require_dimension((step := parse_quantity(time_step or 1)).unit, "s")
        if step <= 0:
            raise InputError("must be positive")
    table = read_table(
        file,
        time=[int(column) if column.isdecimal() else column for column in time or ()],
        time_format=time_format,
        time_step=step if time_step else None,
        sensor_column=[
            int(column) if column.isdecimal() else column for column in sensor_column or ()
        ],
        time_unit=unit.scale if time_unit else None,
        date_order=date_order and date_order.lower(),
        timezone=timezone,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        missing=missing or (),
    )
    say("\n".join([*table.notes, *(f"Warning: {warning}" for warning in table.warnings)]))
    with terminal.output() as output:
        write_csv(output, columns(table.t, table.columns))


@app.command(short_help="Estimate parameters from data, with 95 % intervals.")
def fit(
    studies: Annotated[
        list[Path], typer.Argument(metavar="STUDY...", help="They share parameters by name.")
    ],
    out: Out = None,
    settings: Settings = None,
    plan: PlanFile = None,
    run: RunNumber = None,
    starts: Annotated[
        int, typer.Option(metavar="N", help="Also start from N - 1 points over the ranges.")
    ] = 1,
    profile: Annotated[
        bool, typer.Option("--profile", help="Profile-likelihood intervals.")
    ] = False,
    no_report: NoReport = False,
    ranks_per_plan: Ranks = 1,
    figures: Figures = None,
) -> None:
    """Estimate parameters from data, with 95 % intervals. After an interruption, the same command carries on."""
    options = {"starts": starts, "profile": profile, "ranks_per_plan": ranks_per_plan}
    _solve(studies, out, no_report, settings, "fit", plan, figures, run, **options)


@app.command(short_help="Test a design's precision on synthetic experiments.")
def verify(
    study: StudyFile,
    out: Out = None,
    settings: Settings = None,
    runs: Annotated[
        int, typer.Option(metavar="N", help="Synthetic experiments for each plan.")
    ] = 100,
    seed: Seed = 0,
    over: Annotated[
        str | None, typer.Option(metavar="NAME", help='A variable to step through, or "sensors".')
    ] = None,
    no_report: NoReport = False,
    ranks_per_plan: Ranks = 1,
    figures: Figures = None,
) -> None:
    """Design, then fit noisy synthetic experiments to see whether the predicted precision is real."""
    options = {"runs": runs, "seed": seed, "over": over, "ranks_per_plan": ranks_per_plan}
    _solve([study], out, no_report, settings, "verify", None, figures, None, **options)


def _reaches_a_command() -> bool:
    """Parse the arguments in silence, and run nothing: False for help, the version, or a usage error."""
    group: Any = typer.main.get_command(app)
    for command in group.commands.values():
        command.callback = lambda **_: True
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            return group.main(standalone_mode=False) is True
        except Exception:  # the class of a usage error differs between versions of Typer
            return False


def main() -> None:
    """The `fem-oed` command."""
    if not terminal.is_first_rank() and not _reaches_a_command():
        return  # the first rank answers; an error code from here could have it killed before it does
    sys.exit(terminal.exit_code(app))
