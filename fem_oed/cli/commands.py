"""The commands of `fem-oed`. Typer makes a function's arguments flags, and its docstring help."""

import contextlib
import io
import sys
import tomllib
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer

import fem_oed
from fem_oed.cli import terminal
from fem_oed.cli.options import (
    Figures,
    NoReport,
    Out,
    PlanFile,
    Ranks,
    RunNumber,
    Settings,
    StudyFile,
    UnusedNoReport,
)
from fem_oed.cli.process import exit_code, start_mpi
from fem_oed.cli.solving import Inputs, Outputs, draw_detail, solve, start_and_load
from fem_oed.cli.terminal import print_output, say
from fem_oed.errors import InputError, RunError, at, listed, unknown

BUNDLED = Path(__file__).parents[1] / "studies"

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        print_output(f"fem-oed {version('fem-oed')}")
        raise typer.Exit


@app.callback()
def _top_level(
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Which experiment to run on a wall, and what it measured.
    Solving commands also run under mpirun.
    """


@app.command()
def init(
    name: Annotated[str | None, typer.Argument(help="Without one, the studies are listed.")] = None,
) -> None:
    """Write a bundled study as NAME.toml."""
    studies = {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}
    if name is None:
        for stem, path in studies.items():
            title = tomllib.loads(path.read_text("utf-8"))["title"]
            print_output(f"{stem:17}{title}")
        return
    name = name.removesuffix(".toml")
    if name not in studies:
        raise unknown("study", name, studies)
    companions = [path for path in BUNDLED.glob(f"{name}.*") if path.suffix != ".toml"]
    files = [studies[name], *companions]
    _write_new({Path(file.name): file.read_bytes() for file in files})
    say(f"Wrote {listed(file.name for file in files)}. Next: fem-oed design {name}.toml")


def _write_new(files: dict[Path, bytes]) -> None:
    """Write some files, or none of them if one exists already with other content."""
    from fem_oed.runtime import replace_atomically

    for file, content in files.items():
        if file.exists() and not (file.is_file() and file.read_bytes() == content):
            raise InputError(f"{file}: exists already and differs; move it away first")
    with replace_atomically(*files) as drafts:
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
    start_mpi()
    from fem_oed import report

    if name is None:
        print_output(report.as_text(report.material_catalogue()))
        return
    problem = report.material_problem(name)
    picture = out or Path(f"{Path(name).stem}.png")
    print_output(report.as_text(report.material_properties(problem)))
    _write_new({picture: report.material_picture(problem, picture.suffix)})
    say(f"Its curves are in {picture}")


@app.command(short_help="Validate a study, and estimate its error and cost.")
def check(
    study: StudyFile,
    settings: Settings = None,
    ranks_per_plan: Ranks = 1,
    out: Out = None,
    no_report: UnusedNoReport = False,
) -> None:
    """Validate a study, measure its discretisation error, and estimate its time and memory.
    Writes nothing, except detail.png for a study with blocks.
    """
    comm, (loaded,) = start_and_load("check", Inputs([study], settings))
    with terminal.progress() as progress:
        result = fem_oed.check(loaded, ranks_per_plan=ranks_per_plan, progress=progress)
    say(str(result))
    if loaded.model.blocks:
        draw_detail(result, out or Path(study.stem), comm)
    if len(result.failures) == result.tried * result.rows:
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
    no_report: UnusedNoReport = False,
    figures: Figures = None,
) -> None:
    """Solve one plan, and write what the sensors read."""
    if seed is not None and not noise:
        raise InputError("--seed: has no effect without --noise")
    solve(
        "simulate",
        Inputs([study], settings, plan, run),
        Outputs(out, report=not no_report, figures=figures),
        sensitivities=sensitivities,
        noise=noise,
        seed=seed or 0,
        fields=fields,
        ranks_per_plan=ranks_per_plan,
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
    solve(
        "design",
        Inputs([study], settings),
        Outputs(out, report=not no_report, figures=figures),
        ranks_per_plan=ranks_per_plan,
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
    from fem_oed.io import read_table
    from fem_oed.report import series_rows, write_csv

    _require_one_of("--date-order", date_order, ("dmy", "mdy", "ymd"))
    _require_one_of("--decimal", decimal, (".", ","))
    table = read_table(
        file,
        time=_titles_or_numbers(time),
        time_unit=_parse_time_unit(time_unit) if time_unit else None,
        time_format=time_format,
        time_step=_parse_time_step(time_step) if time_step else None,
        sensor_column=_titles_or_numbers(sensor_column),
        date_order=date_order and date_order.lower(),
        timezone=timezone,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        missing=missing or (),
    )
    warnings = [f"Warning: {warning}" for warning in table.warnings]
    say("\n".join([*table.notes, *warnings]))
    with terminal.output() as output:
        write_csv(output, series_rows(table.t, table.columns))


def _require_one_of(flag: str, value: str | None, choices: Sequence[str]) -> None:
    if value is not None and value.lower() not in choices:
        raise InputError(f'{flag}: expected one of {listed(choices)}, got "{value}"')


def _titles_or_numbers(columns: Sequence[str] | None) -> list[str | int]:
    return [int(column) if column.isdecimal() else column for column in columns or ()]


def _parse_time_unit(text: str) -> float:
    """Return the length of a unit of time, in s."""
    from fem_oed.expressions import parse_unit, require_dimension

    with at("--time-unit"):
        unit = parse_unit(text)
        require_dimension(unit, "s")
    return unit.scale


def _parse_time_step(text: str) -> float:
    """Return a positive step in time, in s."""
    from fem_oed.expressions import parse_quantity, require_dimension

    with at("--time-step"):
        step = parse_quantity(text)
        require_dimension(step.unit, "s")
        if step <= 0:
            raise InputError("must be positive")
    return step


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
    """Estimate parameters from data, with 95 % intervals.
    After an interruption, the same command carries on.
    """
    solve(
        "fit",
        Inputs(studies, settings, plan, run),
        Outputs(out, report=not no_report, figures=figures),
        starts=starts,
        profile=profile,
        ranks_per_plan=ranks_per_plan,
    )


@app.command(short_help="Test a design's precision on synthetic experiments.")
def verify(
    study: StudyFile,
    out: Out = None,
    settings: Settings = None,
    runs: Annotated[
        int, typer.Option(metavar="N", help="Synthetic experiments for each plan.")
    ] = 100,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the noise.")] = 0,
    over: Annotated[
        str | None, typer.Option(metavar="NAME", help='A variable to step through, or "sensors".')
    ] = None,
    no_report: NoReport = False,
    ranks_per_plan: Ranks = 1,
    figures: Figures = None,
) -> None:
    """Design, then fit noisy synthetic experiments
    to see whether the predicted precision is real.
    """
    solve(
        "verify",
        Inputs([study], settings),
        Outputs(out, report=not no_report, figures=figures),
        runs=runs,
        seed=seed,
        over=over,
        ranks_per_plan=ranks_per_plan,
    )


def _reaches_a_command() -> bool:
    """Tell whether the arguments would run a command, without running it or printing anything.

    They would not if they ask for help or the version, or have a usage error.
    """
    group: Any = typer.main.get_command(app)
    for command in group.commands.values():
        command.callback = lambda **_: True
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            return group.main(standalone_mode=False) is True
        except Exception:  # the class of a usage error differs between versions of Typer
            return False


def main() -> None:
    """Run the `fem-oed` command on the process's arguments, and exit with its code."""
    if not terminal.is_first_rank() and not _reaches_a_command():
        # The first rank answers alone. An error code from here could have it killed before it does.
        return
    sys.exit(exit_code(app))
