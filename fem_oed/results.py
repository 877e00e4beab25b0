"""The results that the commands return: what was found, and how to save and show it."""

import html
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from fem_oed.estimation.outcome import Fitted, Verified
from fem_oed.parallel import together
from fem_oed.planning.check import Checked
from fem_oed.planning.outcome import Designed
from fem_oed.planning.simulate import Simulated
from fem_oed.report import tables, words
from fem_oed.report.csv_file import Rows, columns, write_csv
from fem_oed.report.document import document
from fem_oed.report.paraview import paraview_files
from fem_oed.storage import replacing

type _Files = dict[str, str | Rows | Callable[[Path], None]]


class _Summarised:
    def __str__(self: Any) -> str:
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return "\n\n".join([*map(words.as_text, words.passages(self)), *filter(None, ["\n".join(warnings)])])


@dataclass(frozen=True, eq=False, kw_only=True)
class _Saved:
    comm: Any

    def _files(self, report: bool) -> _Files:
        raise NotImplementedError

    def save(self, folder: str | PathLike[str], *, report: bool = True) -> None:
        """Write the result's files, each whole or not at all. Collective; rank 0 writes."""
        with together(self.comm):
            if self.comm.rank == 0:
                files = self._files(report)
                with replacing(*(Path(folder, name) for name in files)) as drafts:
                    for draft, content in zip(drafts, files.values(), strict=True):
                        if isinstance(content, Iterator):
                            with draft.open("w", encoding="utf-8", newline="") as file:
                                write_csv(file, content)
                        elif isinstance(content, str):
                            draft.write_text(content, encoding="utf-8")
                        else:
                            content(draft)
                if "result.json" in files and not report:
                    Path(folder, "report.html").unlink(missing_ok=True)  # it would describe an earlier result


class _Reported(_Summarised, _Saved):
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

    def _tables(self) -> _Files:
        return {"plans.csv": tables.plans(self), "schedule.csv": tables.schedule(self)}


@dataclass(frozen=True, eq=False, repr=False)
class VerifyResult(DesignResult, Verified):
    """What `verify` returns."""


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(_Reported, Fitted):
    """What `fit` returns."""

    def _tables(self) -> _Files:
        return {"residuals.csv": tables.residuals(self)}


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(_Saved, Simulated):
    """What `simulate` returns."""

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
