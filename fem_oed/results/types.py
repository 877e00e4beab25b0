"""The results that the commands return: what was found, and how to save and show it."""

import base64
import html
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

from fem_oed.doe import DesignOutcome
from fem_oed.errors import InputError, listed
from fem_oed.estimation import FitOutcome
from fem_oed.report.export import tables
from fem_oed.report.export.csv import Rows, columns, write_csv
from fem_oed.report.export.dataframe import estimate_rows, frame
from fem_oed.report.export.json import document
from fem_oed.report.export.vtk import paraview_files
from fem_oed.report.text import summary as words
from fem_oed.report.text.section import as_text
from fem_oed.results.load import framed
from fem_oed.runtime import MANIFEST, Journal, Keeper, replacing, together
from fem_oed.workflows import CheckOutcome, SimulationOutcome, VerifyOutcome

FIGURE_FORMATS = ("pdf", "png", "svg")

type _Tables = dict[str, Callable[[], Rows]]
type _Content = str | bytes | Rows | Callable[[Path], None]
type _Files = dict[str, _Content]


class _Summarised:
    def __str__(self: Any) -> str:
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return "\n\n".join(
            [*map(as_text, words.passages(self)), *filter(None, ["\n".join(warnings)])]
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Saved:
    comm: Any
    journal: Journal | None = None

    _optional_files: ClassVar[tuple[str, ...]] = ()

    @property
    def _command(self) -> str:
        """Who writes the files. A command replaces only its own."""
        raise NotImplementedError

    def _tables(self) -> _Tables:
        """By the names of their CSV files."""
        raise NotImplementedError

    def _files(self, report: bool) -> _Files:
        return {f"{name}.csv": rows() for name, rows in self._tables().items()}

    def to_frame(self, table: str | None = None) -> Any:
        """A pandas DataFrame of one of the CSV files, such as "schedule"; by default the main one."""
        return frame(self._tables(), table)

    def save(
        self, folder: str | PathLike[str], *, report: bool = True, figures: str | None = None
    ) -> list[Path]:
        """Write the result's files, each whole or not at all. Collective; rank 0 writes.

        `figures` is a format in which to write each figure too. Another command's result, or a file of the user's,
        is first copied to `earlier/`. Returns those copies.
        """
        require_figure_format(figures)
        with together(self.comm):
            kept = (
                self._write(Path(folder), self._figures(figures) | self._files(report))
                if not self.comm.rank
                else []
            )
        return list(self.comm.bcast(kept))

    def _figures(self: Any, kind: str | None) -> _Files:
        if kind is None:
            return {}
        from fem_oed.report.html.figure_captions import figure_files

        return dict(figure_files(self, kind))

    def _write(self: Any, folder: Path, files: _Files) -> list[Path]:
        # These would describe an earlier result.
        outdated = [name for name in self._optional_files if name not in files]
        problems = self.problems if isinstance(self, FitOutcome) else [self.problem]
        keeper, inputs = (
            Keeper(folder, self._command),
            [path for each in problems for path in each.named_files()],
        )
        with replacing(*(folder / name for name in (*files, MANIFEST))) as (*drafts, manifest):
            for draft, content in zip(drafts, files.values(), strict=True):
                _write_file(draft, content)
            kept = keeper.keep([*files, *outdated], inputs)
            manifest.write_text(
                keeper.manifest(dict(zip(files, drafts, strict=True))), encoding="utf-8"
            )
        for name in outdated:
            (folder / name).unlink(missing_ok=True)
        return kept


def require_figure_format(kind: str | None) -> None:
    """Refuse a format in which figures cannot be saved."""
    if kind not in (None, *FIGURE_FORMATS):
        raise InputError(f'figures: expected one of {listed(FIGURE_FORMATS)}, got "{kind}"')


def _write_file(path: Path, content: _Content) -> None:
    if isinstance(content, Iterator):
        with path.open("w", encoding="utf-8", newline="") as file:
            write_csv(file, content)
    elif isinstance(content, str):
        path.write_text(content, encoding="utf-8")
    elif isinstance(content, bytes):
        path.write_bytes(content)
    else:
        content(path)


class _Reported(_Summarised, _Saved):
    _optional_files: ClassVar[tuple[str, ...]] = ("report.html",)

    def _page(self: Any) -> str:
        from fem_oed.report.html.page import page

        return page(self)

    def _files(self: Any, report: bool) -> _Files:
        page = {"report.html": self._page()} if report else {}
        return {**super()._files(report), **page, "result.json": document(self)}

    def _repr_html_(self) -> str:
        return framed(self._page())


@dataclass(frozen=True, eq=False, repr=False)
class DesignResult(_Reported, DesignOutcome):
    """What `design` returns."""

    _command = "design"

    def _tables(self) -> _Tables:
        return {"plans": partial(tables.plans, self), "schedule": partial(tables.schedule, self)}


@dataclass(frozen=True, eq=False, repr=False)
class VerifyResult(DesignResult, VerifyOutcome):
    """What `verify` returns."""

    _command = "verify"


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(_Reported, FitOutcome):
    """What `fit` returns."""

    _command = "fit"
    _optional_files = ("report.html", "predictions.csv")

    def _tables(self) -> _Tables:
        held_out = {"predictions": partial(tables.predictions, self)} if self.predictions else {}
        return {"residuals": partial(tables.residuals, self), **held_out}

    def to_frame(self, table: str | None = None) -> Any:
        """A pandas DataFrame of the "estimates", the "residuals" or the "predictions"."""
        estimates = partial(estimate_rows, self.quantities, self.estimates, self.sensor_estimates)
        return frame({"estimates": estimates, **self._tables()}, table)


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(_Saved, SimulationOutcome):
    """What `simulate` returns."""

    @property
    def _command(self) -> str:
        return (
            "failed simulate" if self.failure else "simulate"
        )  # part of a run must not replace a whole one

    def __str__(self) -> str:
        done = f"Simulated {len(self.readings)} sensor(s) at {len(self.times):,} times."
        if self.failure:
            done += f" The readings stop at {self.problem.when(self.times[-1])}, and their accuracy was not checked."
        return "\n".join([done, *(f"Warning: {warning}" for warning in self.warnings)])

    def _tables(self) -> _Tables:
        slopes = (
            {"sensitivities": partial(tables.sensitivities, self)} if self.sensitivities else {}
        )
        return {"sensors": partial(columns, self.times, self.readings), **slopes}

    def _files(self, report: bool) -> _Files:
        return {**super()._files(report), **(paraview_files(self.fields) if self.fields else {})}

    def plot(self) -> Any:
        """A Matplotlib figure of the readings."""
        from fem_oed.report import figures

        return figures.simulation(self)

    def _repr_html_(self) -> str:
        picture = base64.b64encode(self.plot()._repr_png_()).decode() if self.readings else ""
        image = f'<img alt="The readings" src="data:image/png;base64,{picture}">' * bool(picture)
        return f"<pre>{html.escape(str(self))}</pre>{image}"


@dataclass(frozen=True, eq=False, repr=False)
class CheckResult(_Summarised, CheckOutcome):
    """What `check` returns."""
