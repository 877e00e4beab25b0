"""The wall or the mesh, with its sensors."""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from fem_oed.doe import DesignOutcome, EvaluatedDesign
from fem_oed.expressions import Unit
from fem_oed.problem import PdeProblem, Section, expand_sensors
from fem_oed.report.figures._arguments import NothingToDraw, select_design
from fem_oed.report.figures._style import (
    GREY,
    SMALL_FONT,
    add_legend,
    axis_label,
    colour,
    marker_style,
    new_figure,
    safe_text,
)
from fem_oed.report.text.units import Display, in_unit
from fem_oed.study import Design

_FILLS = ("#f1e6c8", "#c3dcee", "#d9b38c", "#e4e4e4", "#a9c9b8", "#d8c3dc")
_FIRST_LINE_COLOUR = 3  # the colours before it are left to the first sensors
_MAX_SENSORS_NAMED = 10
_MAX_CANDIDATES = 2000  # of more, a random sample is drawn
_MANY_CANDIDATES = 50  # from this number on, their dots are smaller
_MANY_CELLS = 1000  # more are drawn as pixels, to keep the file small
_OVERLAP = 0.02  # of the sample's size: markers that are closer would hide each other
_STACK_LEVELS = 3  # so many such markers can be told apart
# Heights in the drawing of a layered wall, which reaches from 0 to 1.
_CANDIDATE_HEIGHT = 0.12
_SENSOR_HEIGHT = 0.36
_STACK_STEP = 0.24

# The vertices of cells, as Basix numbers them.
_AROUND_QUADRILATERAL = [0, 1, 3, 2]
_TRIANGLE_EDGES = np.array([[1, 2], [0, 2], [0, 1]])
_QUADRILATERAL_EDGES = np.array([[0, 1], [0, 2], [1, 3], [2, 3]])


def wall(result: DesignOutcome, design: str | None = None, *, run: int = 1) -> Figure:
    """Draw the materials, the candidate sensors, and the sensors of the best plan.

    A 3-D mesh is drawn as two projections.

    Args:
        result: The result of `design` or `verify`.
        design: The design's name. The default is the first.
        run: Which of its experiments to draw, counted from 1.

    Raises:
        InputError: If the study has a simulator in place of a wall.
    """
    optimum = select_design(result, design, run)
    problem = result.problem
    if not isinstance(problem, PdeProblem):
        raise NothingToDraw("a study with a simulator has no wall to draw")
    display = Display(problem)
    dim = problem.section.dim
    first_placed = next(iter(optimum.best.positions), None)
    unit = display.length_unit(display.sensor(first_placed) if first_placed else None)
    points = in_unit(_mesh_points(problem, optimum.case), unit)
    candidates = in_unit(_candidate_points(problem, display.design(optimum.name)), unit)
    extents = np.ptp(points, axis=0)

    figure, panels = new_figure(columns=2 if dim == 3 else 1, row_height=_height(extents))
    # Every panel has x across it. A mesh has y upwards, and z in its second panel.
    for vertical, axes in enumerate(panels, start=1):
        _draw_sample(axes, problem, points, unit, vertical)
        visible_axes = [0] if dim == 1 else [0, vertical]
        if len(candidates):
            _mark_candidates(axes, candidates[:, visible_axes])
        positions = {
            name: in_unit(point, unit)[visible_axes]
            for name, point in optimum.best.positions.items()
        }
        _mark_sensors(axes, optimum.best, positions, overlap=_OVERLAP * extents.max())
    add_legend(figure)
    return figure


def _mesh_points(problem: PdeProblem, case: np.ndarray) -> np.ndarray:
    """Return the vertices, with shape (vertex, axis). A wall's may depend on the case."""
    if problem.wall:
        return problem.wall.depths(problem.names, case[None]).T
    return problem.section.points


def _candidate_points(problem: PdeProblem, design: Design) -> np.ndarray:
    """Return the positions that the design chose its sensors from, with shape (candidate, axis)."""
    points = []
    if design.choose:
        for probe in expand_sensors(problem):
            names = (probe.name, probe.sensor.name)
            is_offered = not design.sensors or any(name in design.sensors for name in names)
            if probe.point and is_offered:
                points.append(probe.point)
    candidates = np.reshape(points, (-1, problem.section.dim))
    return np.random.default_rng(0).permutation(candidates)[:_MAX_CANDIDATES]


def _height(extents: np.ndarray) -> float:
    """Return the drawing's height in inches. That of a 2-D mesh follows its shape."""
    if len(extents) == 1:
        return 0.9
    if len(extents) == 2:
        return float(np.clip(3.6 * extents[1] / extents[0], 0.9, 3.4))
    return 2.0


def _mark_candidates(axes: Axes, points: np.ndarray) -> None:
    count, dim = points.shape
    y = points[:, 1] if dim == 2 else np.full(count, _CANDIDATE_HEIGHT)
    size = 4 if count < _MANY_CANDIDATES else 2
    axes.plot(points[:, 0], y, ".", color=GREY, markersize=size, label="candidates")


def _mark_sensors(
    axes: Axes, plan: EvaluatedDesign, positions: Mapping[str, np.ndarray], *, overlap: float
) -> None:
    """Mark the sensors. Markers that would overlap are stacked in 1-D, and nested in 2-D."""
    are_named = len(plan.sensors) <= _MAX_SENSORS_NAMED
    marked: list[np.ndarray] = []
    for index, name in enumerate(plan.sensors):
        if name not in positions:
            continue
        point = positions[name]
        is_on_mesh = len(point) == 2
        if are_named:
            hidden = sum(bool(np.linalg.norm(point - other) < overlap) for other in marked)
            level = hidden % _STACK_LEVELS
            size = 11 - 3.5 * level if is_on_mesh else 9
            style = marker_style(index) | {"markersize": size, "label": safe_text(name)}
        else:
            level = 0
            style = marker_style(0) | {"markersize": 6, "label": "sensors"}
        y = point[1] if is_on_mesh else _SENSOR_HEIGHT + _STACK_STEP * level
        axes.plot(point[0], y, markeredgecolor="white", clip_on=False, zorder=5, **style)
        marked.append(point)


def _draw_sample(
    axes: Axes, problem: PdeProblem, points: np.ndarray, unit: Unit, vertical: int
) -> None:
    section = problem.section
    if section.dim == 1:
        _draw_layers(axes, problem, points[:, 0])
        axes.set_xlabel(axis_label("depth x", unit))
        return
    if section.dim == 2:
        _draw_regions(axes, section, points)
    else:
        _draw_outlines(axes, section, points, vertical)
    axes.set(xlabel=axis_label("x", unit), ylabel=axis_label("xyz"[vertical], unit), aspect="equal")
    axes.autoscale_view()


def _draw_layers(axes: Axes, problem: PdeProblem, x: np.ndarray) -> None:
    """Draw a 1-D model as a strip, with a line for each sheet and a name over each face."""
    section = problem.section
    fills = dict(zip(problem.as_written.materials, itertools.cycle(_FILLS)))
    for region, cells in section.regions.items():
        cell_ends = x[section.cells[cells]]
        if region in problem.sheets:
            axes.axvline(cell_ends[0, 0], color="black", linewidth=1.5, label="sheet")
            continue
        material = problem.material_of.get(region, region)
        bars = [(ends.min(), np.ptp(ends)) for ends in cell_ends]
        fill = fills.get(material, _FILLS[0])
        axes.broken_barh(bars, (0, 1), color=fill, linewidth=0.3, label=safe_text(material))
    for name, facets in section.boundaries.items():
        cell, end = facets[0]
        depth = x[section.cells[cell, end]]
        side = "left" if depth < x.mean() else "right"
        text = safe_text(name, width=20, lines=1)
        axes.text(depth, 1.04, text, ha=side, fontsize=SMALL_FONT, color=GREY)
    axes.set(ylim=(0, 1), yticks=[])
    axes.margins(x=0.03)
    axes.spines["left"].set_visible(False)


def _draw_regions(axes: Axes, section: Section, points: np.ndarray) -> None:
    """Fill the regions of a 2-D mesh, and trace its boundaries."""
    if section.cell_type == "triangle":
        polygons = section.cells
        edges = _TRIANGLE_EDGES
    else:
        polygons = section.cells[:, _AROUND_QUADRILATERAL]
        edges = _QUADRILATERAL_EDGES
    as_pixels = len(polygons) > _MANY_CELLS
    for (name, cells), fill in zip(section.regions.items(), itertools.cycle(_FILLS)):
        style = {"color": fill, "linewidth": 0.4, "rasterized": as_pixels}
        axes.add_collection(PolyCollection(points[polygons[cells]], label=safe_text(name), **style))
    for index, (name, facets) in enumerate(section.boundaries.items()):
        cells, local_edges = facets.T
        segments = points[section.cells[cells[:, None], edges[local_edges]]]
        style = {"color": colour(_FIRST_LINE_COLOUR + index), "linewidth": 2.5}
        axes.add_collection(LineCollection(segments, label=safe_text(name), **style))


def _draw_outlines(axes: Axes, section: Section, points: np.ndarray, vertical: int) -> None:
    """Draw the silhouette of each region of a 3-D mesh, seen along the axis that is not drawn."""
    line_of_sight = 2 if vertical == 1 else 1
    for index, (name, cells) in enumerate(section.regions.items()):
        edges = _silhouette_edges(replace(section, cells=section.cells[cells]), line_of_sight)
        segments = points[edges][..., [0, vertical]]
        # Regions share edges, so lines of three widths let each show beneath the next.
        width = 2.4 / (1 + index % 3)
        style = {"color": colour(_FIRST_LINE_COLOUR + index), "linewidth": width, "alpha": 0.8}
        axes.add_collection(LineCollection(segments, label=safe_text(name), **style))


def _silhouette_edges(body: Section, line_of_sight: int) -> np.ndarray:
    """Return the edges where a surface turns towards the viewer or away, as pairs of vertices."""
    faces = body.facet_vertices(body.surface)
    local_edges = _TRIANGLE_EDGES if body.cell_type == "tetrahedron" else _QUADRILATERAL_EDGES
    # Each face is turned to the viewer (+1), is turned away (-1), or is seen edge on (0).
    facing = np.sign(body.outward_normals(body.surface)[:, line_of_sight].round(6)).astype(int)
    edges = np.sort(faces[:, local_edges].reshape(-1, 2))
    edges_with_facing = np.unique(np.column_stack([edges, facing.repeat(len(local_edges))]), axis=0)
    distinct_edges, facing_count = np.unique(edges_with_facing[:, :2], axis=0, return_counts=True)
    return distinct_edges[facing_count > 1]
