"""The report page."""

from fem_oed.estimation.outcome import Fitted
from fem_oed.planning.outcome import Designed


def page(result: Designed | Fitted) -> str:
    """The text of report.html."""
    raise NotImplementedError
