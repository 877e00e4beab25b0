"""XDMF meshes with their tags, as DOLFINx and meshio write them."""

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from conftest import run
from dolfinx import mesh as meshes
from dolfinx.io import XDMFFile
from mesh_writing import (
    FLOW,
    THICKNESS,
    face_elements,
    grid,
    last_readings,
    steady_wall,
    tagged,
    whole_mesh,
    write_gmsh,
)

import fem_oed
from fem_oed.problem import bind
from fem_oed.problem.fingerprints import fingerprint
from fem_oed.problem.geometry.mesh_files import read_mesh


def box(cell_type):
    kind = meshes.CellType[cell_type]
    if cell_type == "interval":
        return meshes.create_interval(MPI.COMM_SELF, 4, [0, THICKNESS])
    if cell_type in ("triangle", "quadrilateral"):
        return meshes.create_rectangle(MPI.COMM_SELF, [[0, 0], [THICKNESS, 1]], [4, 3], kind)
    return meshes.create_box(MPI.COMM_SELF, [[0, 0, 0], [THICKNESS, 1, 1]], [4, 3, 2], kind)


def tags_of(mesh, dim, name):
    """Tag the layers or the faces, as `tagged` does."""
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    entities = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    x = meshes.compute_midpoints(mesh, dim, entities)[:, 0]
    is_tagged = np.isclose(x, 0) | np.isclose(x, THICKNESS) | (dim == mesh.topology.dim)
    values = 1 + (x[is_tagged] > THICKNESS / 2).astype(np.int32)
    tags = meshes.meshtags(mesh, dim, entities[is_tagged], values)
    tags.name = name
    return tags


def write_dolfinx(path, cell_type="triangle", encoding="HDF5", cells=("ct",), facets=("ft",)):
    """Write the wall, with a set of tags for each of the names given."""
    mesh = box(cell_type)
    dim = mesh.topology.dim
    mesh.topology.create_entities(dim - 1)
    with XDMFFile(MPI.COMM_SELF, path, "w", XDMFFile.Encoding[encoding]) as file:
        file.write_mesh(mesh)
        for name in (*cells, *facets):
            file.write_meshtags(
                tags_of(mesh, dim if name in cells else dim - 1, name), mesh.geometry
            )
    return path


def assert_is_the_wall(section, regions="12", boundaries="12"):
    for name, middle in zip(regions, (0.05, 0.15), strict=True):
        cells = section.regions[name]
        assert section.volume(cells) == pytest.approx(0.1, rel=1e-12)
        assert np.abs(section.points[section.cells[cells], 0] - middle).max() < 0.0501
    for name, x in zip(boundaries, (0, THICKNESS), strict=True):
        facets = section.boundaries[name]
        assert section.area(facets) == pytest.approx(1)
        assert section.points[section.facet_vertices(facets), 0] == pytest.approx(x, abs=1e-12)


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
@pytest.mark.parametrize(
    "cell_type", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
)
def test_what_dolfinx_writes_is_read(cell_type, encoding, tmp_path):
    section = read_mesh(steady_wall(write_dolfinx(tmp_path / "wall.xdmf", cell_type, encoding)))
    assert section.cell_type == cell_type
    assert_is_the_wall(section)


@pytest.mark.parametrize("storage", ["HDF", "XML"])
def test_a_whole_gmsh_mesh_that_meshio_converts_is_read(storage, tmp_path):
    points, cells = grid(4, 3, distortion=0.2)
    mixed = {"quad": cells[::2], "triangle": cells[1::2, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)}
    mesh = whole_mesh(points, mixed)
    mesh.cells.append(meshio.CellBlock("vertex", np.array([[0]])))
    for tags in mesh.cell_data.values():
        tags.append(np.array([9]))
    mesh.write(tmp_path / "wall.xdmf", data_format=storage)
    section = read_mesh(steady_wall(tmp_path / "wall.xdmf"))
    assert_is_the_wall(section)
    assert list(section.regions) == ["1", "2"]


def write_two_files(folder, shift=0.0):
    """Write the cells, and apart from them the facets, with only the points that those use."""
    points, cells = grid(4, 3, 2, distortion=0.2)
    tagged(points, [("hexahedron", cells)], "name_to_read").write(folder / "cells.xdmf")
    facets = face_elements(points, {"hexahedron": cells})["quad"]
    used, renumbered = np.unique(facets, return_inverse=True)
    elements = [("quad", renumbered.reshape(facets.shape))]
    tagged(points[used] + shift, elements, "name_to_read").write(folder / "facets.xdmf")
    return [folder / "cells.xdmf", folder / "facets.xdmf"]


@pytest.mark.parametrize("order", [1, -1])
def test_the_facets_may_be_in_a_second_file(order, tmp_path):
    assert_is_the_wall(read_mesh(steady_wall(write_two_files(tmp_path)[::order])))


def test_facets_of_another_mesh_are_refused(tmp_path):
    with pytest.raises(fem_oed.InputError, match=r"facets\.xdmf: .* belongs to another mesh"):
        read_mesh(steady_wall(write_two_files(tmp_path, shift=1e-3)))


def test_dolfinx_may_write_the_tags_to_a_file_without_the_mesh(tmp_path):
    mesh = box("triangle")
    mesh.topology.create_entities(1)
    with XDMFFile(MPI.COMM_SELF, tmp_path / "facets.xdmf", "w") as file:
        file.write_meshtags(tags_of(mesh, 1, "ft"), mesh.geometry)
    files = [write_dolfinx(tmp_path / "wall.xdmf", facets=()), tmp_path / "facets.xdmf"]
    assert_is_the_wall(read_mesh(steady_wall(files)))
    with pytest.raises(fem_oed.InputError, match="holds tags but no points"):
        read_mesh(steady_wall(files[1]))


def test_several_sets_of_tags_are_told_apart_by_their_names(tmp_path):
    path = write_dolfinx(tmp_path / "wall.xdmf", facets=("heat", "water"))
    assert_is_the_wall(read_mesh(steady_wall(path)), boundaries=["heat:1", "water:2"])


def test_cells_without_tags_take_the_only_material(tmp_path):
    wall = steady_wall(write_dolfinx(tmp_path / "wall.xdmf", cells=()))
    with pytest.raises(fem_oed.InputError, match="has no tags on its cells"):
        read_mesh(wall)
    brick = {"brick": {"conductivity": 0.5, "heat_capacity": 1e6}}
    assert last_readings(wall.replace(materials=brick))["q"] == pytest.approx(50)


NAMED = """
duration = 1
materials.wool = { conductivity = 0.5, heat_capacity = 1e6 }
materials.brick = { conductivity = 2, heat_capacity = 1e6 }
boundaries = { inside = { T = 293 }, outside = { T = 273 } }
sensors = [{ name = "q", field = "heat_flux", on = "inside", every = 1 }]

[model]
physics = "heat"
mesh = ["wall.xdmf", "facets.xdmf"]
mesh_tags.materials = { wool = 1, brick = 2 }
mesh_tags.boundaries = { inside = 1, outside = 2 }
initial = "steady"
"""


def test_named_tags_give_the_walls_flow_on_two_ranks(tmp_path):
    write_dolfinx(tmp_path / "wall.xdmf", facets=())
    write_dolfinx(tmp_path / "facets.xdmf", cells=())
    (tmp_path / "s.toml").write_text(NAMED)
    run("simulate", "s.toml", "--no-report", cwd=tmp_path, ranks=2)
    assert fem_oed.load_result(tmp_path / "s").readings["q"] == pytest.approx(FLOW)


def test_a_name_may_join_several_tags_of_a_gmsh_file(tmp_path):
    points, cells = grid(4, 3)
    path = write_gmsh(tmp_path / "wall.msh", points, {"quad": cells})
    tags = {"materials": {"all": [1, 2]}, "boundaries": {"faces": [1, 2]}}
    section = read_mesh(steady_wall(path, mesh_tags=tags))
    assert section.volume(section.regions["all"]) == pytest.approx(THICKNESS)
    assert section.area(section.boundaries["faces"]) == pytest.approx(2)
    assert [*section.regions, *section.boundaries] == ["all", "faces"]


@pytest.mark.parametrize(
    ("tags", "cause"),
    [
        ({"materials": {"a": 3}}, r'materials: "a" has the tag "3", .* they have "1", "2"'),
        ({"boundaries": {"2": 1}}, 'boundaries: "2" is already the name'),
        ({"boundaries": {"a": 1.5}}, "boundaries.a: expected a tag's number"),
        ({"boundaries": {"a": []}}, "boundaries.a: expected a tag's number"),
        ({"a": 1}, 'unknown key "a"'),
    ],
)
def test_names_that_fit_no_tag_are_refused(tags, cause, tmp_path):
    with pytest.raises(fem_oed.InputError, match=f"model.mesh_tags.*{cause}"):
        read_mesh(steady_wall(write_dolfinx(tmp_path / "wall.xdmf"), mesh_tags=tags))


def test_the_hdf5_file_counts_for_the_checkpoint(tmp_path):
    import h5py

    wall = steady_wall(write_dolfinx(tmp_path / "wall.xdmf"))
    assert bind(wall).named_files() == [tmp_path / "wall.xdmf", tmp_path / "wall.h5"]
    before = fingerprint(bind(wall))
    with h5py.File(tmp_path / "wall.h5", "r+") as file:
        file["Mesh/mesh/geometry"][:, 1] *= 2
    assert fingerprint(bind(wall)) != before


@pytest.mark.parametrize(
    ("file", "keep", "cause"),
    [
        ("wall.xdmf", None, "cannot be read: No such file"),
        ("wall.xdmf", 0.0, "cut short"),
        ("wall.xdmf", 0.7, "cut short"),
        ("wall.h5", None, '"wall.h5", which must be beside it'),
        ("wall.h5", 0.0, '"wall.h5", which is damaged'),
        ("wall.h5", 0.7, '"wall.h5", which is damaged'),
    ],
)
def test_a_file_that_is_missing_or_cut_short_is_named(file, keep, cause, tmp_path):
    wall = steady_wall(write_dolfinx(tmp_path / "wall.xdmf"))
    whole = (tmp_path / file).read_bytes()
    (tmp_path / file).unlink()
    if keep is not None:
        (tmp_path / file).write_bytes(whole[: int(keep * len(whole))])
    with pytest.raises(fem_oed.InputError, match=rf"model\.mesh: .*wall\.xdmf: .*{cause}"):
        bind(wall)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"Triangle"', '"Triangle_6"', "only unstructured cells of first order"),
        ('"Triangle"', '"Quadrilateral"', "without 4 vertices"),
        ('Dimensions="20 2"', 'Dimensions="21 2"', "has 40 numbers"),
        ("0.2", "0,2", "text that is no number"),
        (" 19", " 20", "uses a point that the mesh does not have"),
    ],
)
def test_a_file_that_contradicts_itself_is_refused(old, new, cause, tmp_path):
    path = write_dolfinx(tmp_path / "wall.xdmf", encoding="ASCII")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(fem_oed.InputError, match=cause):
        read_mesh(steady_wall(path))
