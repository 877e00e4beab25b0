"""The report page."""

from importlib.metadata import version

from jinja2 import Environment, PackageLoader

from fem_oed.estimation.outcome import Fitted
from fem_oed.planning.outcome import Designed
from fem_oed.report import words


def page(result: Designed | Fitted) -> str:
    """The text of report.html."""
    study = (result.problems[0] if isinstance(result, Fitted) else result.problem).study
    templates = Environment(loader=PackageLoader("fem_oed.report"), autoescape=True, trim_blocks=True)
    return templates.get_template("page.html").render(
        title=study.title or study.label,
        passages=words.passages(result),
        warnings=result.warnings,
        unanswered={} if isinstance(result, Fitted) else result.unanswered,
        version=version("fem-oed"),
    )
