"""The report page: one file, with no scripts and nothing to fetch."""

from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from fem_oed.estimation.outcome import Fitted, Verified
from fem_oed.planning.outcome import Designed
from fem_oed.report import words
from fem_oed.report.evidence import chapters


def page(result: Designed | Fitted) -> str:
    """The text of report.html."""
    if isinstance(result, Fitted):
        kind, problems, unanswered, overview = "Parameter estimation", result.problems, {}, []
    else:
        kind = "Experiment design" + ", verified by synthetic fits" * isinstance(result, Verified)
        problems, unanswered = (result.problem,), dict(result.unanswered)
        overview = words.overview(result) if len(result.designs) > 2 else []
    templates = Environment(
        loader=PackageLoader("fem_oed.report"), autoescape=True, trim_blocks=True, undefined=StrictUndefined
    )
    return templates.get_template("page.html").render(
        kind=kind,
        title="; ".join(dict.fromkeys(problem.study.title or problem.study.label for problem in problems)),
        overview=overview,
        passages=words.passages(result),
        warnings=result.warnings,
        unanswered=unanswered,
        chapters=chapters(result),
        version=version("fem-oed"),
    )
