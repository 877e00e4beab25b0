"""The page's evidence: which figures it shows, and what it says about them."""

import base64
import contextlib
import io
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial

from matplotlib import style
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from fem_oed.doe import DesignOutcome, OptimalDesign
from fem_oed.estimation import FitOutcome
from fem_oed.report import figures
from fem_oed.report.figures._history import MOST_PANELS
from fem_oed.report.figures._style import NothingToDraw
from fem_oed.report.text import summary as words
from fem_oed.workflows import SimulationOutcome, VerifyOutcome

# A figure takes about 0.2 s to draw.
_MOST_DESIGNS_IN_FULL = 4
_MOST_SENSORS = 12

# The browser sets the text, in any script. The fixed salt makes the same result give the same file.
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "fem-oed",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
}
_STYLE["pdf.fonttype"] = "42"  # journals refuse Type 3 fonts
_CORRELATIONS = "Near +1 or −1, an error in one estimate can hide an error in the other."

type _Wish = tuple[Callable[..., Figure], str, str]

_OF_A_RUN: tuple[_Wish, ...] = (
    (figures.wall, "The wall", "Its materials and sensors."),
    (figures.excitation, "The excitation", "The best plan's boundary values, as in schedule.csv."),
    (figures.readings, "Predicted readings", "With the assumed parameter values, and no noise."),
)


@dataclass(frozen=True)
class Picture:
    """A figure as SVG in base 64, with its words."""

    title: str
    caption: str
    data: str


@dataclass(frozen=True)
class Chapter:
    """The evidence for one design or one fit."""

    heading: str
    pictures: list[Picture]
    note: str = ""
    runners_up: list[list[str]] = field(default_factory=list)


@contextlib.contextmanager
def _house_style() -> Iterator[None]:
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def _drawn(wishes: Iterable[_Wish], *arguments: object) -> Iterator[tuple[Figure, _Wish]]:
    for wish in wishes:
        with contextlib.suppress(NothingToDraw):
            yield wish[0](*arguments), wish


def _pictures(wishes: Iterable[_Wish], *arguments: object) -> list[Picture]:
    pictures = []
    with _house_style():
        for figure, (_, title, caption) in _drawn(wishes, *arguments):
            figure.set_dpi(170)  # of the parts that are pixels
            # Unlike savefig, this draws the figure only once.
            FigureCanvasSVG(figure).print_svg(
                svg := io.BytesIO(), metadata={"Date": None, "Creator": None}
            )
            pictures.append(Picture(title, caption, base64.b64encode(svg.getvalue()).decode()))
    return pictures


def figure_files(
    result: DesignOutcome | FitOutcome | SimulationOutcome, kind: str
) -> dict[str, bytes]:
    """Every figure, by a file's name. The user's own names appear in those only as numbers."""
    groups: dict[str, tuple[Iterable[_Wish], list[object]]]
    if isinstance(result, DesignOutcome):
        groups = {
            f"design{number}-" * (len(result.designs) > 1): (
                _of_design(result, answer, full=True),
                [result, name],
            )
            for number, (name, answer) in enumerate(result.designs.items(), start=1)
        }
    else:
        groups = {
            "": (
                _of_fit(result)
                if isinstance(result, FitOutcome)
                else [(figures.simulation, "", "")],
                [result],
            )
        }
    files: dict[str, bytes] = {}
    with _house_style():
        for prefix, (wishes, arguments) in groups.items():
            counts: Counter[str] = Counter()
            for figure, (draw, _, _) in _drawn(wishes, *arguments):
                counts[name := getattr(draw, "func", draw).__name__] += 1
                figure.savefig(content := io.BytesIO(), format=kind, dpi=300)
                files[
                    f"figures/{prefix}{name}{counts[name] if counts[name] > 1 else ''}.{kind}"
                ] = content.getvalue()
    return files


def _of_design(result: DesignOutcome, answer: OptimalDesign, *, full: bool) -> Iterator[_Wish]:
    if isinstance(result, VerifyOutcome):
        caption = "The fits' root-mean-square error, beside the standard deviation that the design predicts."
        yield figures.verification, "Observed and predicted error", caption
    runs_drawn = 1 + len(answer.later_evidence) if full else 0
    for run in range(1, 1 + runs_drawn):
        for draw, title, caption in _OF_A_RUN:
            yield (
                partial(draw, run=run),
                title + f", run {run}" * bool(answer.later_evidence),
                caption,
            )
    if full or not isinstance(result, VerifyOutcome):
        caption = "Higher is better." + " An infeasible plan passes a limit." * (not answer.search)
        yield (
            figures.criterion,
            "The plans compared",
            caption + " As run 1, beside the others." * bool(answer.later_evidence),
        )
    if not full:
        return
    yield (
        figures.robustness,
        "Robustness",
        "The criterion in each sample, against that of the sample's own best plan.",
    )
    count = len(answer.best.sensors)
    some = f" {MOST_PANELS} of the {count:,} sensors are shown." * (count > MOST_PANELS)
    caption = (
        "The change in a reading when a parameter rises by 1 %. "
        f"Curves of like shape are hard to tell apart.{some}"
    )
    yield figures.sensitivities, "Sensitivities over time", caption
    for name in sorted(answer.evidence.profiles):
        caption = f"The change in {name} through the wall when a parameter rises by 1 %."
        yield partial(figures.sensitivity_map, field=name), "Sensitivities over depth", caption
    yield figures.gain, "More or fewer sensors", "The best set of each size, under the best plan."
    yield figures.windows, "Another window", "Each with its own best sensors, under the best plan."
    yield (
        figures.precision,
        "Precision against duration",
        "The best plan, had its readings stopped earlier.",
    )
    yield figures.correlations, "Correlations", _CORRELATIONS


def _of_fit(result: FitOutcome) -> Iterator[_Wish]:
    caption = "Data, model and residuals. If only the stated noise is left, about 95 % lie in the grey bands."
    for name in _sensors_shown(result):
        yield partial(figures.residuals, sensor=name), name, caption
    yield figures.laws, "The laws found", "Over the states that were measured or imposed."
    yield figures.intervals, "95 % intervals", "Around each estimate."
    yield figures.correlations, "Correlations", _CORRELATIONS


def _sensors_shown(result: FitOutcome) -> list[str]:
    series = result.residuals
    worst = sorted(series, key=lambda name: -series[name].rms / (series[name].sensor.noise or 1.0))[
        :_MOST_SENSORS
    ]
    return [name for name in series if name in worst]


def chapters(result: DesignOutcome | FitOutcome) -> list[Chapter]:
    """The evidence, drawn."""
    if isinstance(result, FitOutcome):
        note = (
            f"Of {len(result.residuals)} sensors, these {_MOST_SENSORS} fit worst for their noise."
        )
        return [
            Chapter(
                "Evidence",
                _pictures(_of_fit(result), result),
                note * (len(result.residuals) > _MOST_SENSORS),
            )
        ]
    found, few = [], len(result.designs) <= _MOST_DESIGNS_IN_FULL
    for number, (name, answer) in enumerate(result.designs.items()):
        pictures = _pictures(_of_design(result, answer, full=few or not number), result, name)
        note = "Of so many designs, only the first is shown in full; fem_oed.report.figures draws the rest."
        table = words.runners_up(result, answer)
        found.append(
            Chapter(f"Evidence: {name}", pictures, note * (not few and number == 1), table)
        )
    return [chapter for chapter in found if chapter.pictures or chapter.runners_up or chapter.note]
