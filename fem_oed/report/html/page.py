"""The report page: one file, with no scripts and nothing to fetch."""

from datetime import date
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from fem_oed.doe import DesignOutcome
from fem_oed.estimation import FitOutcome
from fem_oed.report.html import provenance
from fem_oed.report.html.figure_captions import chapters
from fem_oed.report.text import summary as words
from fem_oed.report.text.protocol import protocol, runs_of
from fem_oed.report.text.typeset import typeset
from fem_oed.workflows import VerifyOutcome

_MOST_OPEN_PROTOCOLS = 2


def page(result: DesignOutcome | FitOutcome, made: date | None = None) -> str:
    """The text of report.html, for a result that was `made` on a day; by default today."""
    if isinstance(result, FitOutcome):
        kind, problems, unanswered, overview, protocols = (
            "Parameter estimation",
            result.problems,
            {},
            [],
            {},
        )
    else:
        kind = "Experiment design" + ", verified by synthetic fits" * isinstance(
            result, VerifyOutcome
        )
        problems, unanswered = (result.problem,), dict(result.unanswered)
        overview = words.overview(result) if len(result.designs) > _MOST_OPEN_PROTOCOLS else []
        protocols = {heading: protocol(result, run) for heading, run in runs_of(result).items()}
    templates = Environment(
        loader=PackageLoader("fem_oed.report"),
        autoescape=True,
        trim_blocks=True,
        undefined=StrictUndefined,
    )
    templates.filters["typeset"] = typeset
    return templates.get_template("page.html").render(
        kind=kind,
        title="; ".join(
            dict.fromkeys(problem.study.title or problem.study.label for problem in problems)
        ),
        made=(made or date.today()).isoformat(),
        overview=overview,
        protocols=protocols,
        designs=list(getattr(result, "designs", ())),
        passages=words.passages(result),
        warnings=result.warnings,
        unanswered=unanswered,
        chapters=chapters(result),
        files=provenance.files(problems),
        studies=[(problem.study.label, provenance.study_text(problem)) for problem in problems],
        version=version("fem-oed"),
    )
