"""A detail of blocks: its materials, boundaries, mesh and sensors."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from fem_oed.expressions import Unit
from fem_oed.problem import EMPTY, Detail, Grid, PdeProblem, expand_sensors
from fem_oed.report.figures._arguments import NothingToDraw
from fem_oed.report.figures._style import (
    GREY,
    SMALL_FONT,
    add_legend,
    axis_label,
    marker_style,
    new_figure,
    safe_text,
)
from fem_oed.report.text.units import Display, in_unit

# Materials are pale and boundaries strong, so that neither is taken for the other.
_FILLS = ("#d9b38c", "#f5eeb0", "#c3dcee", "#c4c4c4", "#a9c9b8", "#d8c3dc", "#f3c4bd", "#9fa8c9")
_AIR_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_MESH_LINES = {"edgecolors": "#00000048", "linewidths": 0.3}
_WIDTH = 7.5  # inches: wider than a page's figure, since the mesh must be legible
_HEIGHT_IN_3D = 7.0
_MAX_SENSORS_NAMED = 16
_MAX_CANDIDATES = 2000  # of each sensor; of more, a random sample is drawn
_MAX_STRETCH = 4.0  # a panel that would be more slender than this is not drawn to scale

_AROUND_FACE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
_AIR_TINT = 0.7  # A boundary is paler in a view, so that the mesh shows on it.
_SHADES = (0.74, 0.87, 1.0)  # of the faces that are normal to x, y and z, in a view
# From where a 3-D detail is seen, with z upwards. The two views show opposite faces.
_VIEWPOINTS = {"from high x, y and z": (1.0, 0.7, 0.5), "from low x, y and z": (-0.7, -1.0, -0.5)}
_ARROW = 0.18  # the length of the arrows that show a view's axes, as a share of the detail's size


@dataclass(frozen=True, eq=False)
class _Drawing:
    """What the panels show. Lengths are in `unit`.

    Attributes:
        labels: What fills each box of the grid, as in `Detail.labels`.
        colours: The red, green and blue of each label, with shape (label, 3).
        sensors: The positions of each sensor's probes, with shape (probe, axis).
    """

    detail: Detail
    grid: Grid
    unit: Unit
    labels: np.ndarray
    colours: np.ndarray
    sensors: dict[str, np.ndarray]


def detail(result: Any) -> Figure:
    """Draw a detail of blocks with its materials, its boundaries, its mesh and its sensors.

    A 3-D detail is drawn as two views from opposite sides, and a cut across each axis. The sensors
    are projected on to each panel, wherever they lie along the line of sight.

    Args:
        result: The result of any command. Of a fit to several studies, the first is drawn.

    Raises:
        InputError: If the study has no blocks.
    """
    problem = result.problems[0] if hasattr(result, "problems") else result.problem
    if not isinstance(problem, PdeProblem) or problem.detail is None:
        raise NothingToDraw("the study has no blocks to draw")
    drawing = _drawing_of(problem, problem.detail)

    if problem.dimension == 2:
        width, height = (np.ptp(ticks) for ticks in drawing.grid)
        row_height = float(np.clip(_WIDTH * height / width, _WIDTH / _MAX_STRETCH, 5.0))
        figure, (panel,) = new_figure(row_height=row_height + 0.3)
        _draw_plane(panel, drawing, drawing.labels, (0, 1))
    else:
        figure, (placeholder,) = new_figure(row_height=_HEIGHT_IN_3D)
        placeholder.remove()
        panels = figure.subplot_mosaic("AAABBB;xxyyzz", height_ratios=[4, 3])
        for key, (title, viewpoint) in zip("AB", _VIEWPOINTS.items(), strict=True):
            _draw_view(panels[key], drawing, np.array(viewpoint))
            panels[key].set_title(title, fontsize=SMALL_FONT)
        for normal, key in enumerate("xyz"):
            _draw_cut(panels[key], drawing, normal)
        panel = panels["A"]
    figure.set_figwidth(_WIDTH)
    _add_key(panel, drawing)
    add_legend(figure)
    return figure


def _drawing_of(problem: PdeProblem, geometry: Detail) -> _Drawing:
    unit = Display(problem).length_unit()
    fills = itertools.islice(itertools.cycle(_FILLS), len(geometry.materials))
    airs = itertools.islice(itertools.cycle(_AIR_COLOURS), len(geometry.airs))
    points: dict[str, list[tuple[float, ...]]] = {}
    for probe in expand_sensors(problem):
        if probe.point:
            points.setdefault(probe.sensor.name, []).append(probe.point)
    rng = np.random.default_rng(0)
    return _Drawing(
        detail=geometry,
        grid=tuple(in_unit(ticks, unit) for ticks in problem.grid),
        unit=unit,
        labels=geometry.labels_on(problem.grid),
        colours=np.array([to_rgb(colour) for colour in (*fills, *airs)]),
        sensors={
            name: in_unit(rng.permutation(np.array(each))[:_MAX_CANDIDATES], unit)
            for name, each in points.items()
        },
    )


def _add_key(axes: Axes, drawing: _Drawing) -> None:
    """Give the legend an entry for each material and each boundary."""
    geometry = drawing.detail
    for label, name in enumerate((*geometry.materials, *geometry.airs)):
        colour = drawing.colours[label]
        if label >= len(geometry.materials):
            axes.plot([], [], color=colour, linewidth=3, label=safe_text(f"{name} (boundary)"))
        elif label in drawing.labels:
            axes.fill([], [], color=colour, label=safe_text(name))


def _draw_plane(axes: Axes, drawing: _Drawing, labels: np.ndarray, shown: tuple[int, int]) -> None:
    """Draw one layer of boxes, whose two axes are the `shown` ones."""
    grid = tuple(drawing.grid[axis] for axis in shown)
    is_solid = drawing.detail.is_solid(labels)
    cells = _positions(grid, np.argwhere(is_solid)[:, None] - 1 + _AROUND_FACE)
    fills = drawing.colours[labels[is_solid]]
    axes.add_collection(PolyCollection(cells, facecolors=fills, **_MESH_LINES))

    for normal, side in itertools.product((0, 1), (-1, 1)):
        boxes, beyond = _exposed(drawing.detail, labels, normal, side)
        ends = _AROUND_FACE[_AROUND_FACE[:, normal] == (side > 0)]
        segments = _positions(grid, boxes[beyond != EMPTY, None] - 1 + ends)
        colours = drawing.colours[beyond[beyond != EMPTY]]
        axes.add_collection(LineCollection(list(segments), colors=colours, linewidths=2.5))

    _mark_sensors(axes, drawing, np.eye(drawing.detail.dim)[list(shown)])
    width, height = (np.ptp(ticks) for ticks in grid)
    if 1 / _MAX_STRETCH < width / height < _MAX_STRETCH:
        axes.set_aspect("equal")
    across, upwards = (axis_label("xyz"[axis], drawing.unit) for axis in shown)
    axes.set(xlabel=across, ylabel=upwards)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=SMALL_FONT)
    axes.autoscale_view()


def _draw_cut(axes: Axes, drawing: _Drawing, normal: int) -> None:
    """Draw the cut across an axis that shows the most: materials and airs, and then solid."""
    layers = np.moveaxis(drawing.labels, normal, 0)[1:-1]

    def richness(index: int) -> tuple[int, int]:
        layer = layers[index]
        return len(np.setdiff1d(layer, EMPTY)), int(drawing.detail.is_solid(layer).sum())

    index = max(range(len(layers)), key=richness)
    across, upwards = (axis for axis in range(3) if axis != normal)
    _draw_plane(axes, drawing, layers[index], (across, upwards))
    position = drawing.grid[normal][index : index + 2].mean()
    title = f"cut at {'xyz'[normal]} = {position:.3g} {drawing.unit.text}"
    axes.set_title(title, fontsize=SMALL_FONT)


def _draw_view(axes: Axes, drawing: _Drawing, viewpoint: np.ndarray) -> None:
    """Draw the surface in parallel projection, by the painter's algorithm.

    On a grid, a cell can hide another only if it is at least as near along every axis. So the sum
    of its indices, each counted towards the viewer, gives an exact order.
    """
    sides = np.sign(viewpoint).astype(int)
    rightwards = np.cross([0, 0, 1], viewpoint)
    projection = np.array([rightwards, np.cross(viewpoint, rightwards)])
    projection /= np.linalg.norm(projection, axis=1, keepdims=True)

    faces, colours, nearness = [], [], []
    for normal, side in enumerate(sides):
        boxes, beyond = _exposed(drawing.detail, drawing.labels, normal, side)
        corners = np.insert(_AROUND_FACE, normal, side > 0, axis=1)
        faces.append(_positions(drawing.grid, boxes[:, None] - 1 + corners) @ projection.T)
        of_material = drawing.colours[drawing.labels[tuple(boxes.T)]]
        of_air = 1 - _AIR_TINT * (1 - drawing.colours[beyond])
        colours.append(_SHADES[normal] * np.where(beyond[:, None] == EMPTY, of_material, of_air))
        nearness.append(boxes @ sides)
    order = np.argsort(np.concatenate(nearness), kind="stable")
    polygons, fills = np.concatenate(faces)[order], np.concatenate(colours)[order]
    axes.add_collection(PolyCollection(polygons, facecolors=fills, **_MESH_LINES))

    _mark_sensors(axes, drawing, projection)
    arrow = _ARROW * max(np.ptp(ticks) for ticks in drawing.grid)
    origin = polygons.min(axis=(0, 1)) + np.array([-1.5 * arrow, arrow])
    for name, direction in zip("xyz", projection.T, strict=True):
        tip = origin + arrow * direction
        axes.plot(*np.transpose([origin, tip]), color=GREY, linewidth=1)
        axes.text(*(tip + arrow * direction / 4), name, ha="center", va="center", color=GREY)
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.autoscale_view()


def _exposed(
    geometry: Detail, labels: np.ndarray, normal: int, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the solid boxes (box, axis) with no solid on one side, and the label that is there."""
    beyond = np.roll(labels, -side, axis=normal)  # What wraps round is never next to a solid.
    is_exposed = geometry.is_solid(labels) & ~geometry.is_solid(beyond)
    return np.argwhere(is_exposed), beyond[is_exposed]


def _positions(grid: Grid, vertices: np.ndarray) -> np.ndarray:
    """Turn indices into a grid, with shape (..., axis), into coordinates."""
    return np.stack([ticks[vertices[..., axis]] for axis, ticks in enumerate(grid)], axis=-1)


def _mark_sensors(axes: Axes, drawing: _Drawing, projection: np.ndarray) -> None:
    """Mark the sensors and candidates, under a projection with shape (2, axis)."""
    are_named = len(drawing.sensors) <= _MAX_SENSORS_NAMED
    for index, (name, points) in enumerate(drawing.sensors.items()):
        # They are black or white, since the colours stand for materials and boundaries.
        style = marker_style(index // 2 if are_named else 0)
        fill, edge = ("white", "black") if are_named and index % 2 else ("black", "white")
        style |= {"color": fill, "markeredgecolor": edge, "markeredgewidth": 0.7}
        size = 7 if len(points) == 1 else 3.5
        label = safe_text(name) if are_named else "sensors"
        x, y = projection @ points.T
        axes.plot(x, y, markersize=size, label=label, clip_on=False, zorder=5, **style)
