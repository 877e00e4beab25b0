"""The results that the commands return.

Each class joins a command's record to the methods of `Result`, `SavedResult` or `ReportedResult`,
and names the tables that it has. It declares none of the record's attributes again.
"""

from dataclasses import dataclass, fields
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self

from fem_oed import report as reporting
from fem_oed.doe import DesignOutcome
from fem_oed.errors import InputError, listed
from fem_oed.estimation import FitOutcome
from fem_oed.problem import Problem
from fem_oed.report import Tables
from fem_oed.results.save import Content, write_files
from fem_oed.runtime import RESULT, Checkpoint, raise_on_all_ranks
from fem_oed.workflows import CheckOutcome, SimulationOutcome, VerifyOutcome

FIGURE_FORMATS = ("pdf", "png", "svg")
_DRAWING = "detail.png"


def require_figure_format(file_format: str | None) -> None:
    """Raise an InputError for a format in which figures cannot be saved. None is allowed."""
    if file_format not in (None, *FIGURE_FORMATS):
        raise InputError(f'figures: expected one of {listed(FIGURE_FORMATS)}, got "{file_format}"')


# The three base classes are only ever used together with a record. A method that hands that record
# to `report` has `self: Any`, since the type checker cannot know this.


class Result:
    """A record that prints as its summary."""

    @classmethod
    def from_outcome(cls, outcome: Any, **context: Any) -> Self:
        """Make the result from a command's record.

        Args:
            outcome: The record that this class extends.
            **context: For a result that can be saved, its `comm` and its `checkpoint`.
        """
        values = {field.name: getattr(outcome, field.name) for field in fields(outcome)}
        return cls(**values, **context)

    def __str__(self: Any) -> str:
        return reporting.summary(self)


@dataclass(frozen=True, eq=False, kw_only=True)
class SavedResult(Result):
    """A result that has tables, and can be saved.

    Attributes:
        comm: The MPI communicator on which it was computed.
        checkpoint: The checkpoint of that computation, if it kept one.
    """

    comm: Any
    checkpoint: Checkpoint | None = None

    _optional_files: ClassVar[tuple[str, ...]] = ()
    """The files that some results of this command have and others lack."""

    @property
    def _command(self) -> str:
        """The command that the files are noted as written by. It replaces only its own files."""
        raise NotImplementedError

    def _problems(self: Any) -> tuple[Problem, ...]:
        return (self.problem,)

    def _tables(self) -> Tables:
        """Return the tables that are saved, by the stems of their CSV files."""
        raise NotImplementedError

    def _files(self, *, with_page: bool) -> dict[str, Content]:
        """Return the content of each file to save, apart from the figures."""
        return {f"{name}.csv": make_rows() for name, make_rows in self._tables().items()}

    def to_frame(self, table: str | None = None) -> Any:
        """Return one of the result's tables as a pandas DataFrame.

        Args:
            table: The stem of one of its CSV files, such as "schedule". The default is the first.

        Raises:
            InputError: If the result has no such table.
        """
        return reporting.to_frame(self._tables(), table)

    def save(
        self, folder: str | PathLike[str], *, report: bool = True, figures: str | None = None
    ) -> list[Path]:
        """Write the result's files, each whole or not at all.

        All ranks must call this, and rank 0 writes. Another command's result, or a file of the
        user's, is copied to the subfolder `earlier/` before it is replaced.

        Args:
            folder: The output folder.
            report: Whether to write report.html, for a result that has a page.
            figures: "pdf", "png" or "svg", to write each figure as a file too.

        Returns:
            The paths of the copies in `earlier/`.
        """
        require_figure_format(figures)
        copies = []
        with raise_on_all_ranks(self.comm):
            if self.comm.rank == 0:
                copies = self._write(Path(folder), with_page=report, figure_format=figures)
        return list(self.comm.bcast(copies))

    def _write(
        self: Any, folder: Path, *, with_page: bool, figure_format: str | None
    ) -> list[Path]:
        files: dict[str, Content] = {}
        if figure_format is not None:
            files.update(reporting.figure_files(self, figure_format))
        files.update(self._files(with_page=with_page))
        return write_files(
            folder,
            files,
            command=self._command,
            outdated=[name for name in self._optional_files if name not in files],
            inputs=[path for problem in self._problems() for path in problem.named_files()],
        )


class ReportedResult(SavedResult):
    """A result that also has a result.json and a page."""

    def _files(self: Any, *, with_page: bool) -> dict[str, Content]:
        files = super()._files(with_page=with_page)
        if with_page:
            files["report.html"] = reporting.page(self)
        files[RESULT] = reporting.result_json(self)
        return files

    def _repr_html_(self: Any) -> str:
        return reporting.embedded_page(reporting.page(self))


@dataclass(frozen=True, eq=False, repr=False)
class DesignResult(ReportedResult, DesignOutcome):
    """What `design` returns. `DesignOutcome` describes its attributes."""

    _command = "design"
    _optional_files = ("report.html", "schedule.csv")

    def _tables(self) -> Tables:
        tables: Tables = {"plans": partial(reporting.plan_rows, self)}
        if reporting.has_schedule(self):
            tables["schedule"] = partial(reporting.schedule_rows, self)
        return tables


@dataclass(frozen=True, eq=False, repr=False)
class VerifyResult(DesignResult, VerifyOutcome):
    """What `verify` returns. `VerifyOutcome` describes its attributes."""

    _command = "verify"


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(ReportedResult, FitOutcome):
    """What `fit` returns. `FitOutcome` describes its attributes."""

    _command = "fit"
    _optional_files = ("report.html", "predictions.csv")

    def _problems(self) -> tuple[Problem, ...]:
        return self.problems

    def _tables(self) -> Tables:
        tables: Tables = {"residuals": partial(reporting.residual_rows, self)}
        if self.predictions:
            tables["predictions"] = partial(reporting.prediction_rows, self)
        return tables

    def to_frame(self, table: str | None = None) -> Any:
        """Return one of the fit's tables as a pandas DataFrame.

        Args:
            table: "estimates", which is the default, "residuals" or "predictions".

        Raises:
            InputError: If the fit has no such table.
        """
        estimates: Tables = {"estimates": partial(reporting.estimate_rows, self)}
        return reporting.to_frame(estimates | self._tables(), table)


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(SavedResult, SimulationOutcome):
    """What `simulate` returns. `SimulationOutcome` describes its attributes."""

    @property
    def _command(self) -> str:
        # Under a name of its own, part of a simulation cannot replace a whole one without a copy.
        return "failed simulate" if self.failure else "simulate"

    def _tables(self) -> Tables:
        tables: Tables = {"sensors": partial(reporting.series_rows, self.times, self.readings)}
        if self.sensitivities:
            tables["sensitivities"] = partial(reporting.sensitivity_rows, self)
        return tables

    def _files(self, *, with_page: bool) -> dict[str, Content]:
        files = super()._files(with_page=with_page)
        if self.fields:
            files.update(reporting.paraview_files(self.fields))
        return files

    def plot(self) -> Any:
        """Return a Matplotlib figure of the readings."""
        return reporting.figures.simulation(self)

    def _repr_html_(self) -> str:
        png = self.plot()._repr_png_() if self.readings else None
        return reporting.text_with_picture(str(self), png)


@dataclass(frozen=True, eq=False, repr=False)
class CheckResult(Result, CheckOutcome):
    """What `check` returns. `CheckOutcome` describes its attributes."""

    def plot(self) -> Any:
        """Return a Matplotlib figure of the study's blocks, with their mesh and the sensors."""
        return reporting.figures.detail(self)

    def save_drawing(self, folder: str | PathLike[str]) -> Path:
        """Write that figure into a folder as a PNG file, and return its path. One rank calls it."""
        files = {_DRAWING: reporting.detail_picture(self)}
        inputs = self.problem.named_files()
        write_files(Path(folder), files, command="check", outdated=(), inputs=inputs)
        return Path(folder, _DRAWING)
