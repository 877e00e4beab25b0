"""The arguments and flags that several commands share, as annotations for Typer."""

from pathlib import Path
from typing import Annotated

import typer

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

# This is accepted and has no effect, so that a script can give every command the same flags.
UnusedNoReport = Annotated[bool, typer.Option("--no-report", hidden=True)]
