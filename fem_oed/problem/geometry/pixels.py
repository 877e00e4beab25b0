"""Lay a grid over a boundary, as a camera's pixels lie over what it sees.

Each point of the grid moves along one axis, to the nearest place where that line meets the
boundary. The grid's box decides which axes count, and how far a point may move:

- Along an axis on which the box is flat, it moves as far as it must, either way. So the box is the
  image plane of an orthographic camera, which may lie on the boundary or in front of it.
- Along an axis with a count of one, it looks through the box, from its first corner to the second.
- If there is no such axis, the box encloses the boundary. A point then moves along any axis, by up
  to half the grid's pitch. So each face gets the grid of the other axes.
"""

import numpy as np

from fem_oed.problem.geometry import reference_cell
from fem_oed.problem.geometry.mesh import Section
from fem_oed.study import Candidates

_ROUND_OFF = 1e-10  # of the mesh's size: less than what `Section.locate` allows
_EDGE_ON = 1e-9  # A facet is seen edge-on if its projected area is below this share of its size.
_BILINEAR_ITERATIONS = 8  # of Newton's method. A simplex has an affine map, and needs only one.
_NEWTON_START = 0.5  # in each reference coordinate: the centre of a quadrilateral
_OVERSHOOT = 0.01  # how far an iterate may leave the reference facet, where the map may fold


def viewing_axes(box: Candidates) -> list[int]:
    """Return the axes along which a grid has one layer. There are none if it fills its box."""
    sides = zip(box.start, box.to, box.count, strict=True)
    return [axis for axis, (start, end, count) in enumerate(sides) if start == end or count == 1]


def project_grid(section: Section, boundary: str, box: Candidates, grid: np.ndarray) -> np.ndarray:
    """Move the points of a grid onto a boundary, as the module's docstring describes.

    Args:
        section: A mesh in two or three dimensions.
        boundary: The name of one of its boundaries.
        box: The grid's corners and counts.
        grid: Its points, with shape (point, axis).

    Returns:
        The points on the boundary, with the same shape. A point is NaN if it misses the boundary,
        or lands where an earlier one did.
    """
    tolerance = _ROUND_OFF * float(np.ptp(section.points, axis=0).max())
    vertices = section.points[section.facet_vertices(section.boundaries[boundary])]

    pixels = np.full(grid.shape, np.nan)
    nearest = np.full(len(grid), np.inf)
    for axis in viewing_axes(box) or range(section.dim):
        points, hits = _intersections(grid, vertices, axis, tolerance)
        distances = np.abs(hits[:, axis] - grid[points, axis])
        within_reach = np.ones(len(points), dtype=bool)
        low, high = sorted((box.start[axis], box.to[axis]))
        if low < high:
            within_reach &= (low - tolerance <= hits[:, axis]) & (hits[:, axis] <= high + tolerance)
        if not viewing_axes(box):
            half_pitch = (high - low) / (box.count[axis] - 1) / 2
            within_reach &= distances <= half_pitch + tolerance
        # The last assignment to a point stays, so its nearest hit goes last.
        better = np.flatnonzero(within_reach & (distances < nearest[points]))
        better = better[np.argsort(-distances[better], kind="stable")]
        pixels[points[better]] = hits[better]
        nearest[points[better]] = distances[better]

    # A point that lay on the boundary keeps the coordinates that the study gave it.
    pixels = np.where(np.abs(pixels - grid) <= tolerance, grid, pixels)
    pixels[_repeated(pixels, tolerance)] = np.nan
    return pixels


def _intersections(
    points: np.ndarray, vertices: np.ndarray, axis: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Find where the lines through some points, parallel to an axis, meet some facets.

    Args:
        points: Shape (point, axis).
        vertices: Those of the facets in Basix's order, with shape (facet, vertex, axis).
        axis: The direction of the lines.
        tolerance: A line that passes a facet at this distance still meets it.

    Returns:
        For each intersection, the index of its point, and its position with shape (hit, axis).
    """
    from scipy.spatial import KDTree  # It is slow to load.

    dim = points.shape[1]
    across = [other for other in range(dim) if other != axis]
    centres, jacobians = _map(vertices, np.full((len(vertices), dim - 1), _NEWTON_START))
    radii = np.linalg.norm(vertices - centres[:, None], axis=2).max(axis=1)
    projected_areas = np.abs(np.linalg.det(jacobians[:, across]))
    seen = np.flatnonzero(projected_areas > _EDGE_ON * radii ** (dim - 1))

    # A *pair* is a facet and a point whose line may meet it.
    tree = KDTree(points[:, across])
    nearby = tree.query_ball_point(centres[seen][:, across], radii[seen] + tolerance)
    point_of_pair = np.concatenate([[], *nearby]).astype(int)
    if not len(point_of_pair):
        return point_of_pair, np.empty((0, dim))
    vertices_of_pair = vertices[np.repeat(seen, [len(each) for each in nearby])]
    targets = points[point_of_pair][:, across]

    is_simplex = vertices.shape[1] == dim
    reference = np.full(targets.shape, _NEWTON_START)
    for _ in range(1 if is_simplex else _BILINEAR_ITERATIONS):
        positions, jacobians = _map(vertices_of_pair[..., across], reference)
        reference += (np.linalg.pinv(jacobians) @ (targets - positions)[..., None])[..., 0]
        reference = np.clip(reference, -_OVERSHOOT, 1 + _OVERSHOOT)
    reference = np.clip(reference, 0, 1)
    if is_simplex:
        reference /= np.maximum(reference.sum(axis=1, keepdims=True), 1)
    positions, _ = _map(vertices_of_pair, reference)
    is_hit = np.linalg.norm(positions[:, across] - targets, axis=1) <= tolerance
    return point_of_pair[is_hit], positions[is_hit]


def _map(vertices: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Map a point of the reference facet onto each facet, as `Section.map` does for cells."""
    facet_type = {2: "interval", 3: "triangle", 4: "quadrilateral"}[vertices.shape[1]]
    element = reference_cell.linear_element(facet_type)
    # The axes are d: the value, then each derivative; p: point; v: vertex; a: axis.
    mapped = np.einsum("dpv,pva->pad", element.tabulate(1, reference), vertices)
    return mapped[..., 0], mapped[..., 1:]


def _repeated(points: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the indices of the points that lie where an earlier one does. NaN is nowhere."""
    from scipy.spatial import KDTree

    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    pairs = KDTree(points[finite]).query_pairs(tolerance, output_type="ndarray")
    return np.asarray(finite[pairs[:, 1]])
