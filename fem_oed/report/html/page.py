"""report.html: one file, with no scripts and nothing to fetch."""

from collections.abc import Sequence
from datetime import date
from importlib.metadata import version
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from fem_oed.doe import DesignOutcome
from fem_oed.estimation import FitOutcome
from fem_oed.problem import Problem
from fem_oed.report.html.evidence import design_chapters, fit_chapter
from fem_oed.report.html.provenance import files_passage, study_text
from fem_oed.report.text.design import overview
from fem_oed.report.text.protocol import protocols
from fem_oed.report.text.summary import passages
from fem_oed.report.text.typeset import typeset
from fem_oed.workflows import VerifyOutcome

# With more designs than this, a table of them all comes first, and their protocols are folded.
_MAX_OPEN_PROTOCOLS = 2


def page(result: DesignOutcome | FitOutcome, *, made: date | None = None) -> str:
    """Return the text of report.html.

    Args:
        result: The result of `design`, `verify` or `fit`.
        made: The date to print on the page. The default is today.
    """
    content = _fit_content(result) if isinstance(result, FitOutcome) else _design_content(result)
    return _template().render(
        **content,
        passages=passages(result),
        warnings=result.warnings,
        made=(made or date.today()).isoformat(),
        version=version("fem-oed"),
    )


def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("fem_oed.report"),
        autoescape=True,
        trim_blocks=True,
        undefined=StrictUndefined,
    )
    environment.filters["typeset"] = typeset
    return environment.get_template("page.html")


def _design_content(result: DesignOutcome) -> dict[str, Any]:
    kind = "Experiment design"
    if isinstance(result, VerifyOutcome):
        kind += ", verified by synthetic fits"
    return {
        "kind": kind,
        "overview": overview(result) if len(result.designs) > _MAX_OPEN_PROTOCOLS else [],
        "protocols": protocols(result),
        "designs": list(result.designs),
        "unanswered": dict(result.unanswered),
        "chapters": design_chapters(result),
        **_inputs([result.problem]),
    }


def _fit_content(result: FitOutcome) -> dict[str, Any]:
    return {
        "kind": "Parameter estimation",
        "overview": [],
        "protocols": {},
        "designs": [],
        "unanswered": {},
        "chapters": [fit_chapter(result)],
        **_inputs(result.problems),
    }


def _inputs(problems: Sequence[Problem]) -> dict[str, Any]:
    """Return the page's title, and its record of the studies and their files."""
    titles = [problem.study.title or problem.study.label for problem in problems]
    return {
        "title": "; ".join(dict.fromkeys(titles)),
        "files": files_passage(problems),
        "studies": [(problem.study.label, study_text(problem)) for problem in problems],
    }
