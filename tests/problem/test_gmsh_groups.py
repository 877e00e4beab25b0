"""Signed, overlapping and unnamed groups, in both of Gmsh's formats."""

import numpy as np
import pytest
from conftest import bundled, shared
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_oed
from fem_oed.problem.geometry.gmsh import read_gmsh

# Three unit squares in a row, each of two triangles, and the eight sides around them.
# Nodes and entities count from 1.
POINTS = [(x, y) for y in (0, 1) for x in range(4)]
ENTITIES = {
    1: [[ends] for ends in ((1, 2), (2, 3), (3, 4), (4, 8), (8, 7), (7, 6), (6, 5), (5, 1))],
    2: [[(i, i + 1, i + 5), (i, i + 5, i + 4)] for i in (1, 2, 3)],
}


@st.composite
def groupings(draw):
    """Draw groups, by dimension and tag, each with a name or "" and with its entities.

    An entity is negative where the group lists it backwards. Each square is in some group.
    """
    groups = {}
    for dim, entities in ENTITIES.items():
        signed = st.tuples(st.integers(1, len(entities)), st.sampled_from([1, -1]))
        for tag in draw(st.sets(st.integers(1, 5), min_size=1, max_size=3)):
            members = draw(st.lists(signed, min_size=1, unique_by=lambda pair: pair[0]))
            name = draw(st.sampled_from(["", f"group {tag}"]))
            groups[dim, tag] = (name, [number * sign for number, sign in members])
    _, squares = groups[max(groups)]
    squares += [square for square in (1, 2, 3) if square not in map(abs, squares)]
    return groups


def block(name, lines):
    return f"${name}\n" + "".join(f"{line}\n" for line in lines) + f"$End{name}\n"


def spaced(*numbers):
    return " ".join(map(str, numbers))


def signed_tags_by_entity(groups):
    tags = {(dim, i + 1): [] for dim in ENTITIES for i in range(len(ENTITIES[dim]))}
    for (dim, tag), (_, members) in groups.items():
        for member in members:
            tags[dim, abs(member)].append(tag * np.sign(member))
    return tags


def body_in_format_2(tags_by_entity):
    """Write each element once for each of its groups."""
    elements = []
    for (dim, entity), tags in tags_by_entity.items():
        for tag in tags:
            for nodes in ENTITIES[dim][entity - 1]:
                oriented = nodes[:: np.sign(tag)]
                elements.append(spaced(len(elements) + 1, dim, 2, abs(tag), entity, *oriented))
    nodes = [spaced(i, *point, 0) for i, point in enumerate(POINTS, 1)]
    return block("Nodes", [len(nodes), *nodes]) + block("Elements", [len(elements), *elements])


def body_in_format_4(tags_by_entity):
    """Write each entity with its groups, and the elements of those that are in any."""
    bounding_box = (0, 0, 0, 3, 1, 0)
    entities = [
        spaced(entity, *bounding_box, len(tags), *tags, 0)
        for (_, entity), tags in tags_by_entity.items()
    ]
    nodes = ["1 8 1 8", "2 1 0 8", *range(1, 9), *(spaced(*point, 0) for point in POINTS)]
    grouped = [key for key, tags in tags_by_entity.items() if tags]
    rows = []
    count = 0
    for dim, entity in grouped:
        elements = ENTITIES[dim][entity - 1]
        rows.append(spaced(dim, entity, dim, len(elements)))
        for element in elements:
            count += 1
            rows.append(spaced(count, *element))
    return (
        block("Entities", ["0 8 3 0", *entities])
        + block("Nodes", nodes)
        + block("Elements", [spaced(len(grouped), count, 1, count), *rows])
    )


def gmsh_text(groups, version):
    text = block("MeshFormat", [f"{version} 0 8"])
    names = [f'{dim} {tag} "{name}"' for (dim, tag), (name, _) in groups.items() if name]
    if names:
        text += block("PhysicalNames", [len(names), *names])
    body = body_in_format_2 if version == "2.2" else body_in_format_4
    return text + body(signed_tags_by_entity(groups))


@settings(max_examples=100)
@given(groupings(), st.sampled_from(["2.2", "4.1"]))
def test_any_grouping_is_read_back(tmp_path_factory, groups, version):
    file = tmp_path_factory.mktemp("gmsh") / "a.msh"
    file.write_text(gmsh_text(groups, version))
    mesh = read_gmsh(file, 1.0)
    assert len(mesh.cells) == 6
    assert len(mesh.regions) + len(mesh.boundaries) == len(groups)
    for (dim, tag), (name, members) in groups.items():
        if dim == 2:
            cells = mesh.regions[name or str(tag)]
            found = mesh.cells[cells]
            size = mesh.volume(cells)
        else:
            facets = mesh.boundaries[name or str(tag)]
            found = [np.delete(mesh.cells[cell], side) for cell, side in facets]
            size = mesh.area(facets)
        expected = [nodes for member in members for nodes in ENTITIES[dim][abs(member) - 1]]
        assert {frozenset(nodes + 1) for nodes in found} == set(map(frozenset, expected))
        assert size == pytest.approx(len(members))


@pytest.mark.parametrize("name", ["gmsh-reversed-curve", "gmsh-numbered-overlap"])
def test_the_whole_warm_face_is_heated(name):
    study = fem_oed.load(shared(f"faults/files/{name}/a.toml"))
    assert fem_oed.simulate(study).readings["s"] == pytest.approx(285)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("$Nodes\n", block("PartitionedEntities", [2]) + "$Nodes\n", "partitioned"),
        ("2 1 0 8", "2 1 1 8", "parametric"),
    ],
)
def test_what_would_be_misread_is_refused(old, new, cause, tmp_path):
    file = tmp_path / "a.msh"
    file.write_text(gmsh_text({(2, 1): ("", [1, 2, 3])}, "4.1").replace(old, new))
    with pytest.raises(fem_oed.InputError, match=cause):
        read_gmsh(file, 1.0)


def test_check_gives_each_groups_size_and_the_sealed_share():
    study = bundled("timber_stud", designs=[], duration="1 h").set(cold=270, switch=1800)
    text = " ".join(str(fem_oed.check(study)).split())
    assert "timber a material 0.00315 m^2" in text
    assert "inside a boundary 0.3 m" in text
    assert "35.8 % of the surface is sealed: 0.335 of 0.935 m" in text
