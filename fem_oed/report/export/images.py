"""Each of a result's figures as a file, for a paper or a talk."""

import io
from collections import Counter
from collections.abc import Iterable

from fem_oed.doe import DesignOutcome
from fem_oed.estimation import FitOutcome
from fem_oed.report.figure_captions import (
    CaptionedFigure,
    design_figures,
    draw_available,
    fit_figures,
    house_style,
    simulation_figures,
)
from fem_oed.report.figures import detail
from fem_oed.workflows import CheckOutcome, SimulationOutcome

_PRINT_DPI = 300
_SCREEN_DPI = 200


def figure_files(
    result: DesignOutcome | FitOutcome | SimulationOutcome, file_format: str
) -> dict[str, bytes]:
    """Draw every figure that a result has.

    Args:
        result: The result of `design`, `verify`, `fit` or `simulate`.
        file_format: "pdf", "png" or "svg".

    Returns:
        The content of each file, by its name within the output folder. Designs and sensors appear
        in the names as numbers, since their own names may not be valid in a path.
    """
    if isinstance(result, FitOutcome):
        return _files(fit_figures(result), file_format)
    if isinstance(result, SimulationOutcome):
        return _files(simulation_figures(result), file_format)
    files: dict[str, bytes] = {}
    for number, name in enumerate(result.designs, start=1):
        prefix = f"design{number}-" if len(result.designs) > 1 else ""
        files |= _files(design_figures(result, name), file_format, prefix=prefix)
    return files


def detail_picture(result: CheckOutcome) -> bytes:
    """Return the drawing of a study's blocks, as the content of a PNG file."""
    content = io.BytesIO()
    with house_style():
        detail(result).savefig(content, format="png", dpi=_SCREEN_DPI)
    return content.getvalue()


def _files(
    wanted: Iterable[CaptionedFigure], file_format: str, *, prefix: str = ""
) -> dict[str, bytes]:
    """Name each file after the function that draws it, with a number from its second use on."""
    files = {}
    uses: Counter[str] = Counter()
    with house_style():
        for captioned, figure in draw_available(wanted):
            stem = captioned.function_name
            uses[stem] += 1
            number = str(uses[stem]) if uses[stem] > 1 else ""
            content = io.BytesIO()
            figure.savefig(content, format=file_format, dpi=_PRINT_DPI)
            files[f"figures/{prefix}{stem}{number}.{file_format}"] = content.getvalue()
    return files
