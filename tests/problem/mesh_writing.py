"""Small meshes of a wall of two layers, and Gmsh files of them.

The wall is 0.2 m thick along x, and 1 m along each other axis. Cells are in Gmsh's order.
"""

import itertools

import meshio
import numpy as np

import fem_oed

THICKNESS = 0.2
CONDUCTIVITIES = {"1": 0.5, "2": 2.0}  # of the layers, by their tags
FLOW = 20 / (0.1 / 0.5 + 0.1 / 2.0)  # from the face with the tag 1 to that with the tag 2
CORNERS = {
    2: [(0, 0), (1, 0), (1, 1), (0, 1)],
    3: [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]],
}


def grid(*counts, distortion=0.0):
    """Return the points and the cells of a grid. Its faces and the layers' contact stay flat."""
    dim = len(counts)
    rng = np.random.default_rng(0)
    indices = np.array(list(np.ndindex(*np.add(counts, 1))))
    is_free = (indices > 0) & (indices < counts)
    is_free[:, 0] &= 2 * indices[:, 0] != counts[0]
    points = (indices + is_free * rng.uniform(-distortion, distortion, indices.shape)) / counts
    points[:, 0] *= THICKNESS
    corners = np.array(list(np.ndindex(*counts)))[:, None] + CORNERS[dim]
    cells = np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), np.add(counts, 1))
    order = rng.permutation(len(points))
    return points[order], np.argsort(order)[cells]


def turned(hexahedra):
    """Give each hexahedron one of the 48 orders that its vertices can have."""
    corners = np.array(CORNERS[3])
    orders = [
        [CORNERS[3].index(tuple(corner)) for corner in corners[:, axes] ^ flips]
        for axes in itertools.permutations(range(3))
        for flips in np.ndindex(2, 2, 2)
    ]
    chosen = np.random.default_rng(0).choice(orders, len(hexahedra))
    return np.take_along_axis(hexahedra, chosen, axis=1)


def face_elements(points, cells):
    """Return the facets on the two faces, by meshio's name for their type."""
    facets = {}
    for cell in itertools.chain(*cells.values()):
        for x in (0, THICKNESS):
            on_face = cell[np.isclose(points[cell, 0], x)]
            if len(on_face) == 4:  # put them in order around the facet
                _, y, z = (points[on_face] - points[on_face].mean(axis=0)).T
                on_face = on_face[np.argsort(np.arctan2(z, y))]
            if len(on_face) >= points.shape[1]:
                kind = {2: "line", 3: "triangle", 4: "quad"}[len(on_face)]
                facets.setdefault(kind, []).append(on_face)
    return {kind: np.array(rows) for kind, rows in facets.items()}


def tagged(points, elements, attribute="gmsh:physical"):
    """Return meshio's mesh of (type, vertices) pairs, with the tag 1 up to x = 0.1 and 2 beyond."""
    elements = [(kind, np.array(rows)) for kind, rows in elements]
    tags = [1 + (points[rows, 0].mean(axis=1) > THICKNESS / 2) for _, rows in elements]
    return meshio.Mesh(points, elements, cell_data={attribute: tags})


def whole_mesh(points, cells):
    """Return meshio's mesh of the cells and the faces, as it reads one from Gmsh."""
    mesh = tagged(points, [*face_elements(points, cells).items(), *cells.items()])
    mesh.cell_data["gmsh:geometrical"] = [tags + 10 for tags in mesh.cell_data["gmsh:physical"]]
    return mesh


def write_gmsh(path, points, cells):
    """Write cells, given by meshio's name for their type, and return the path."""
    meshio.gmsh.write(path, whole_mesh(points, cells), "2.2", binary=False)
    return path


def steady_wall(mesh, *sensors, **model):
    """Return a study whose sensor "q" reads `FLOW`."""
    flow = {"name": "q", "field": "heat_flux", "on": "1"}
    return fem_oed.Study(
        duration=1,
        model={"physics": "heat", "mesh": mesh, "initial": "steady", **model},
        materials={
            tag: {"conductivity": conductivity, "heat_capacity": 1e6}
            for tag, conductivity in CONDUCTIVITIES.items()
        },
        boundaries={"1": {"T": 293}, "2": {"T": 273}},
        sensors=[sensor | {"every": 1, "noise": 0.1} for sensor in (flow, *sensors)],
    )


def last_readings(study):
    return {name: series[-1] for name, series in fem_oed.simulate(study).readings.items()}
