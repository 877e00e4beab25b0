"""Results of a small heated board that the report's tests share, and ways to look inside them.

The names in its study are hostile on purpose: they look like markup, mathematics and formulas.
"""

import base64
from functools import cache
from html.parser import HTMLParser
from xml.etree import ElementTree

from conftest import bundled
from matplotlib.backends.backend_agg import FigureCanvasAgg

import fem_oed
from fem_oed.report import page

TITLE = '<script>alert("wall")</script> & 壁'
DESIGN = "=1+1 <b>"
SENSOR = "=$x^$ <i>"
DESIGN_TABLE = {
    "name": DESIGN,
    "estimate": ["c", "k0", "k1"],
    "choose": 2,
    "limits": {"T": ["5 degC", "60 degC"]},
}
TRUE_OFFSET = 0.5  # K, of the sensor in `fitted`
WARNINGS_ARE_ERRORS = ("error::RuntimeWarning:fem_oed.report", "error::UserWarning:fem_oed.report")


def board(**changes):
    """Return the bundled board with six plans and hourly readings, and with tables replaced."""
    sensor = bundled("board").source["sensors"][0] | {"name": SENSOR, "every": "1 h"}
    variables = {"power": ["20 W/m^2", "60 W/m^2", "100 W/m^2"], "period": ["5 h", "19 h"]}
    tables = {
        "title": TITLE,
        "variables": variables,
        "sensors": [sensor],
        "designs": [DESIGN_TABLE],
        "data": [],
    }
    return bundled("board", **tables | changes)


@cache
def verified():
    """Return a Monte Carlo check of the board, with a second design that has no feasible plan."""
    impossible = DESIGN_TABLE | {"name": "too tight", "limits": {"T": ["19 degC", "21 degC"]}}
    return fem_oed.verify(board(designs=[DESIGN_TABLE, impossible]), runs=4, over="power")


@cache
def fitted():
    """Return a fit to one sensor's readings, which are in °C and have an unknown offset."""
    sensor = {"name": SENSOR, "field": "T", "at": "2 cm", "noise": "0.05 K", "every": "10 min"}
    study = board(sensors=[sensor], designs=[]).set(power=60, period="19 h")
    simulated = fem_oed.simulate(study, noise=True)
    table = {"t": simulated.times, "probe": simulated.readings[SENSOR] - 273.15 + TRUE_OFFSET}
    data = [{"table": table, "columns": {SENSOR: {"column": "probe", "unit": "degC"}}}]
    return fem_oed.fit(study.replace(data=data, sensors=[sensor | {"offset": "unknown"}]))


class Page(HTMLParser):
    """A result's page, as a browser would take it apart.

    Attributes:
        source: Its HTML.
        tags: The tags that it uses.
        text: The text that it shows, outside its figures.
        links: The value of each `src` and `href`.
        pictures: The title and the SVG tree of each figure.
    """

    def __init__(self, result):
        super().__init__()
        self.source = page(result)
        self.tags = set()
        self.text = ""
        self.links = []
        self.pictures = []
        self.feed(self.source)

    @property
    def titles(self):
        return [title for title, _ in self.pictures]

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.add(tag)
        self.links += [attributes[key] for key in ("src", "href") if key in attributes]
        if tag == "img":
            svg = base64.b64decode(attributes["src"].partition(",")[2])
            self.pictures.append((attributes["alt"], ElementTree.fromstring(svg)))

    def handle_data(self, data):
        self.text += data.replace("\N{NO-BREAK SPACE}", " ")


def curves(figure):
    """Return the points of each line in a figure, with shape (point, 2), by its label."""
    return {line.get_label(): line.get_xydata() for axes in figure.axes for line in axes.lines}


def axis_labels(figure):
    """Return the labels of all the axes in a figure, each on one line."""
    labels = [text for axes in figure.axes for text in (axes.get_xlabel(), axes.get_ylabel())]
    return {label.replace("\n", " ") for label in labels if label}


def is_unclipped(figure):
    """Tell whether all that a figure draws lies within its edges."""
    slack = 0.02  # inches
    FigureCanvasAgg(figure).draw()
    box = figure.get_tightbbox()
    return (box.min > -slack).all() and (box.max < figure.get_size_inches() + slack).all()
