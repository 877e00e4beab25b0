"""The wall with its sensors."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from fem_oed.doe import DesignOutcome
from fem_oed.problem import PdeProblem, Section, expand_sensors
from fem_oed.report.figures._style import (
    GREY,
    SMALL,
    label,
    legend,
    line,
    marker,
    panels,
    plain,
    shown,
)
from fem_oed.report.figures._subject import subject

_FILLS = ("#f1e6c8", "#c3dcee", "#d9b38c", "#e4e4e4", "#a9c9b8", "#d8c3dc")
_MOST_NAMED = 10
_MOST_CANDIDATES = 2000


def wall(result: DesignOutcome, design: str | None = None, *, run: int = 1) -> Figure:
    """The materials, the candidates and the best plan's sensors; a 3-D mesh in two projections."""
    answer, asked, show = subject(result, design, run)
    section, positions = result.problem.section, answer.best.positions
    unit = show.length(show.sensor(next(iter(positions))) if positions else None)
    points, layered = shown(section.points, unit), result.problem.wall
    if layered:
        points = shown(layered.depths(result.problem.names, answer.case[None]).T, unit)
    pool = [
        probe.point
        for probe in (expand_sensors(result.problem) if asked.choose else ())
        if probe.point
        and (not asked.sensors or {probe.name, probe.sensor.name} & set(asked.sensors))
    ]
    candidates = shown(pool, unit).reshape(-1, section.dim)
    candidates = np.random.default_rng(0).permutation(candidates)[:_MOST_CANDIDATES]

    sizes = np.ptp(points, axis=0)
    height = (
        0.9
        if section.dim == 1
        else float(np.clip(3.6 * sizes[1] / sizes[0], 0.9, 3.4))
        if section.dim == 2
        else 2
    )
    figure, views = panels(1, height, columns=2 if section.dim == 3 else 1)
    for up, axes in enumerate(views, start=1):
        if section.dim == 1:
            _layers(axes, result.problem, points[:, 0])
        else:
            (_regions if section.dim == 2 else _outlines)(axes, section, points, up)
            axes.set(ylabel=label("xyz"[up], unit), aspect="equal")
            axes.autoscale_view()
        axes.set_xlabel(label("depth x" if section.dim == 1 else "x", unit))
        if len(candidates):
            ys = candidates[:, up] if section.dim > 1 else np.full(len(candidates), 0.12)
            axes.plot(
                candidates[:, 0],
                ys,
                ".",
                color=GREY,
                markersize=4 if len(ys) < 50 else 2,
                label="candidates",
            )
        named, drawn = len(answer.best.sensors) <= _MOST_NAMED, np.empty((0, min(section.dim, 2)))
        for i, name in enumerate(answer.best.sensors):
            if name in positions:
                point = shown(positions[name], unit)[[0, up][: section.dim]]
                # Markers that would hide each other are stacked in 1-D, and nested on a mesh.
                under = (
                    int((np.linalg.norm(drawn - point, axis=1) < 0.02 * sizes.max()).sum())
                    % 3
                    * named
                )
                drawn = np.vstack([drawn, point])
                y, size = (
                    (point[1], 11 - 3.5 * under) if section.dim > 1 else (0.36 + 0.24 * under, 9)
                )
                look = marker(i * named) | {
                    "markersize": size if named else 6,
                    "markeredgecolor": "white",
                }
                axes.plot(
                    point[0],
                    y,
                    label=plain(name) if named else "sensors",
                    clip_on=False,
                    zorder=5,
                    **look,
                )
    legend(figure)
    return figure


def _layers(axes: Axes, problem: PdeProblem, x: np.ndarray) -> None:
    section, fills = (
        problem.section,
        dict(zip(problem.as_written.materials, itertools.cycle(_FILLS))),
    )
    for region, cells in section.regions.items():
        if region in problem.sheets:
            axes.axvline(x[section.cells[cells[0], 0]], color="black", linewidth=1.5, label="sheet")
            continue
        name, spans = problem.material_of.get(region, region), x[section.cells[cells]]
        look = {"color": fills.get(name, _FILLS[0]), "linewidth": 0.3, "label": plain(name)}
        axes.broken_barh([(ends.min(), np.ptp(ends)) for ends in spans], (0, 1), **look)
    for name, facets in section.boundaries.items():
        at = x[section.cells[*facets[0]]]
        axes.text(
            at,
            1.04,
            plain(name, 20, 1),
            ha="left" if at < x.mean() else "right",
            fontsize=SMALL,
            color=GREY,
        )
    axes.set(ylim=(0, 1), yticks=[])
    axes.margins(x=0.03)
    axes.spines["left"].set_visible(False)


def _regions(axes: Axes, section: Section, points: np.ndarray, _: int) -> None:
    triangles = section.cell_type == "triangle"
    around = section.cells if triangles else section.cells[:, [0, 1, 3, 2]]
    for i, (name, cells) in enumerate(section.regions.items()):
        look = {
            "color": _FILLS[i % len(_FILLS)],
            "linewidth": 0.4,
            "rasterized": len(around) > 1000,
        }
        axes.add_collection(PolyCollection(points[around[cells]], label=plain(name), **look))
    edges = np.array(
        [[1, 2], [0, 2], [0, 1]] if triangles else [[0, 1], [0, 2], [1, 3], [2, 3]]
    )  # Basix's order
    for i, (name, facets) in enumerate(section.boundaries.items()):
        ends = points[section.cells[facets[:, :1], edges[facets[:, 1]]]]
        look = {"color": line(i + 3)["color"], "linewidth": 2.5}
        axes.add_collection(LineCollection(ends, label=plain(name), **look))


def _outlines(axes: Axes, section: Section, points: np.ndarray, up: int) -> None:
    """Draw the edges at which a region's surface turns towards the viewer or away."""
    for i, (name, cells) in enumerate(section.regions.items()):
        corners = section.cells[cells][
            :, [[1, 2, 3, 0], [0, 2, 3, 1], [0, 1, 3, 2], [0, 1, 2, 3]]
        ].reshape(-1, 4)
        _, first, count = np.unique(
            np.sort(corners[:, :3]), axis=0, return_index=True, return_counts=True
        )
        surface = corners[first[count == 1]]
        a, b, c, inner = points[surface].swapaxes(0, 1)
        normals = np.cross(b - a, c - a)
        normals /= (np.linalg.norm(normals, axis=1) * np.sign((normals * (a - inner)).sum(axis=1)))[
            :, None
        ]
        facing = np.repeat(np.sign(normals[:, 3 - up].round(6)), 3)
        edges = np.sort(surface[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2))
        edges, count = np.unique(
            np.unique(np.c_[edges, facing.astype(int)], axis=0)[:, :2], axis=0, return_counts=True
        )
        look = {"color": line(i + 3)["color"], "linewidth": 2.4 / (1 + i % 3), "alpha": 0.8}
        axes.add_collection(
            LineCollection(points[edges[count > 1]][..., [0, up]], label=plain(name), **look)
        )
