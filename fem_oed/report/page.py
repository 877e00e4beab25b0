"""The report page: one file, with no scripts and nothing to fetch."""

from datetime import date
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from fem_oed.estimation.outcome import Fitted, Verified
from fem_oed.planning.outcome import Designed
from fem_oed.report import provenance, words
from fem_oed.report.evidence import chapters
from fem_oed.report.protocol import protocol, runs_of
from fem_oed.report.typeset import typeset

_MOST_OPEN_PROTOCOLS = 2


def page(result: Designed | Fitted, made: date | None = None) -> str:
    """The text of report.html, for a result that was `made` on a day; by default today."""
    if isinstance(result, Fitted):
        kind, problems, unanswered, overview, protocols = "Parameter estimation", result.problems, {}, [], {}
    else:
        kind = "Experiment design" + ", verified by synthetic fits" * isinstance(result, Verified)
        problems, unanswered = (result.problem,), dict(result.unanswered)
        overview = words.overview(result) if len(result.designs) > _MOST_OPEN_PROTOCOLS else []
        protocols = {heading: protocol(result, run) for heading, run in runs_of(result).items()}
    templates = Environment(
        loader=PackageLoader("fem_oed.report"), autoescape=True, trim_blocks=True, undefined=StrictUndefined
    )
    templates.filters["typeset"] = typeset
    return templates.get_template("page.html").render(
        kind=kind,
        title="; ".join(dict.fromkeys(problem.study.title or problem.study.label for problem in problems)),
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
