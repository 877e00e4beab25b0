"""The results that the commands return: what was found, and how to save and show it."""

import html
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

from fem_oed.estimation.outcome import Fitted, Verified
from fem_oed.keeping import MANIFEST, Keeper
from fem_oed.parallel import together
from fem_oed.planning.check import Checked
from fem_oed.planning.outcome import Designed
from fem_oed.planning.simulate import Simulated
from fem_oed.report import tables, words
from fem_oed.report.csv_file import Rows, columns, write_csv
from fem_oed.report.document import document
from fem_oed.report.paraview import paraview_files
from fem_oed.report.passage import as_text
from fem_oed.storage import Journal, replacing

type _Content = str | Rows | Callable[[Path], None]
type _Files = dict[str, _Content]


class _Summarised:
    def __str__(self: Any) -> str:
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return "\n\n".join([*map(as_text, words.passages(self)), *filter(None, ["\n".join(warnings)])])


@dataclass(frozen=True, eq=False, kw_only=True)
class _Saved:
    comm: Any
    journal: Journal | None = None

    _optional_files: ClassVar[tuple[str, ...]] = ()

    @property
    def _command(self) -> str:
        """Who writes the files. A command replaces only its own."""
        raise NotImplementedError

    def _files(self, report: bool) -> _Files:
        raise NotImplementedError

    def save(self, folder: str | PathLike[str], *, report: bool = True) -> list[Path]:
        """Write the result's files, each whole or not at all. Collective; rank 0 writes.

        Another command's result, or a file of the user's, is first copied to `earlier/`. Returns those copies.
        """
        with together(self.comm):
            kept = self._write(Path(folder), self._files(report)) if self.comm.rank == 0 else []
        return list(self.comm.bcast(kept))

    def _write(self: Any, folder: Path, files: _Files) -> list[Path]:
        # These would describe an earlier result.
        outdated = [name for name in self._optional_files if name not in files]
        problems = self.problems if isinstance(self, Fitted) else [self.problem]
        keeper, inputs = Keeper(folder, self._command), [path for each in problems for path in each.named_files()]
        with replacing(*(folder / name for name in (*files, MANIFEST))) as (*drafts, manifest):
            for draft, content in zip(drafts, files.values(), strict=True):
                _write_file(draft, content)
            kept = keeper.keep([*files, *outdated], inputs)
            manifest.write_text(keeper.manifest(dict(zip(files, drafts, strict=True))), encoding="utf-8")
        for name in outdated:
            (folder / name).unlink(missing_ok=True)
        return kept


def _write_file(path: Path, content: _Content) -> None:
    if isinstance(content, Iterator):
        with path.open("w", encoding="utf-8", newline="") as file:
            write_csv(file, content)
    elif isinstance(content, str):
        path.write_text(content, encoding="utf-8")
    else:
        content(path)


class _Reported(_Summarised, _Saved):
    _optional_files: ClassVar[tuple[str, ...]] = ("report.html",)

    def _tables(self) -> _Files:
        raise NotImplementedError

    def _page(self: Any) -> str:
        from fem_oed.report.page import page

        return page(self)

    def _files(self: Any, report: bool) -> _Files:
        return {**self._tables(), **({"report.html": self._page()} if report else {}), "result.json": document(self)}

    def _repr_html_(self) -> str:
        return f'<iframe sandbox srcdoc="{html.escape(self._page())}" style="width:100%;height:40em;border:0"></iframe>'


@dataclass(frozen=True, eq=False, repr=False)
class DesignResult(_Reported, Designed):
    """What `design` returns."""

    _command = "design"

    def _tables(self) -> _Files:
        return {"plans.csv": tables.plans(self), "schedule.csv": tables.schedule(self)}


@dataclass(frozen=True, eq=False, repr=False)
class VerifyResult(DesignResult, Verified):
    """What `verify` returns."""

    _command = "verify"


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(_Reported, Fitted):
    """What `fit` returns."""

    _command = "fit"
    _optional_files = ("report.html", "predictions.csv")

    def _tables(self) -> _Files:
        held_out = {"predictions.csv": tables.predictions(self)} if self.predictions else {}
        return {"residuals.csv": tables.residuals(self), **held_out}


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(_Saved, Simulated):
    """What `simulate` returns."""

    @property
    def _command(self) -> str:
        return "failed simulate" if self.failure else "simulate"  # part of a run must not replace a whole one

    def __str__(self) -> str:
        done = f"Simulated {len(self.readings)} sensor(s) at {len(self.times):,} times."
        if self.failure:
            done += f" The readings stop at {self.problem.when(self.times[-1])}, and their accuracy was not checked."
        return "\n".join([done, *(f"Warning: {warning}" for warning in self.warnings)])

    def _files(self, report: bool) -> _Files:
        files: _Files = {"sensors.csv": columns(self.times, self.readings)}
        if self.sensitivities:
            files["sensitivities.csv"] = tables.sensitivities(self)
        return {**files, **(paraview_files(self.fields) if self.fields else {})}


@dataclass(frozen=True, eq=False, repr=False)
class CheckResult(_Summarised, Checked):
    """What `check` returns."""
