"""Signed, overlapping and unnamed groups, in both of Gmsh's formats."""

import numpy as np
import pytest
from conftest import bundled, shared
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_oed
from fem_oed.problem.geometry.gmsh import read_gmsh

# Three unit squares in a row, each of two triangles, and the eight sides around them. Nodes count from 1.
POINTS = [(x, y) for y in (0, 1) for x in range(4)]
ENTITIES = {
    1: [[ends] for ends in ((1, 2), (2, 3), (3, 4), (4, 8), (8, 7), (7, 6), (6, 5), (5, 1))],
    2: [[(i, i + 1, i + 5), (i, i + 5, i + 4)] for i in (1, 2, 3)],
}


@st.composite
def groupings(draw):
    """By dimension and tag: a name or none, and entities, which are negative where listed backwards."""
    groups = {}
    for dim, entities in ENTITIES.items():
        signed = st.tuples(st.integers(1, len(entities)), st.sampled_from([1, -1]))
        for tag in draw(st.sets(st.integers(1, 5), min_size=1, max_size=3)):
            members = draw(st.lists(signed, min_size=1, unique_by=lambda pair: pair[0]))
            groups[dim, tag] = (
                draw(st.sampled_from(["", f"group {tag}"])),
                [number * sign for number, sign in members],
            )
    name, members = groups[key := max(groups)]
    groups[key] = name, members + [i for i in (1, 2, 3) if i not in map(abs, members)]
    return groups


def section(name, lines):
    return f"${name}\n" + "".join(f"{line}\n" for line in lines) + f"$End{name}\n"


def spaced(*numbers):
    return " ".join(map(str, numbers))


def written(groups, version):
    names = [f'{dim} {tag} "{name}"' for (dim, tag), (name, _) in groups.items() if name]
    text = section("MeshFormat", [f"{version} 0 8"]) + section(
        "PhysicalNames", [len(names), *names]
    ) * bool(names)
    tags = {
        (dim, entity): [
            tag * np.sign(m)
            for (d, tag), (_, members) in groups.items()
            for m in members
            if (d, abs(m)) == (dim, entity)
        ]
        for dim in ENTITIES
        for entity in range(1, 1 + len(ENTITIES[dim]))
    }
    if version == "2.2":
        rows = [
            spaced(dim, 2, abs(tag), entity, *nodes[:: np.sign(tag)])
            for (dim, entity), own in tags.items()
            for tag in own
            for nodes in ENTITIES[dim][entity - 1]
        ]
        text += section("Nodes", [8, *(spaced(i, *point, 0) for i, point in enumerate(POINTS, 1))])
        return text + section(
            "Elements", [len(rows), *(f"{i} {row}" for i, row in enumerate(rows, 1))]
        )
    text += section(
        "Entities",
        [
            "0 8 3 0",
            *(
                spaced(entity, 0, 0, 0, 3, 1, 0, len(own), *own, 0)
                for (_, entity), own in tags.items()
            ),
        ],
    )
    text += section(
        "Nodes", ["1 8 1 8", "2 1 0 8", *range(1, 9), *(spaced(*point, 0) for point in POINTS)]
    )
    blocks, rows, count = [key for key, own in tags.items() if own], [], 0
    for dim, entity in blocks:
        cells = ENTITIES[dim][entity - 1]
        rows += [
            spaced(dim, entity, dim, len(cells)),
            *(spaced(count + i, *nodes) for i, nodes in enumerate(cells, 1)),
        ]
        count += len(cells)
    return text + section("Elements", [spaced(len(blocks), count, 1, count), *rows])


@settings(max_examples=100)
@given(groupings(), st.sampled_from(["2.2", "4.1"]))
def test_any_grouping_is_read_back(tmp_path_factory, groups, version):
    (file := tmp_path_factory.mktemp("gmsh") / "a.msh").write_text(written(groups, version))
    mesh = read_gmsh(file, 1.0)
    assert len(mesh.cells) == 6 and len(mesh.regions) + len(mesh.boundaries) == len(groups)
    for (dim, tag), (name, members) in groups.items():
        if dim == 2:
            found, size = mesh.cells[cells := mesh.regions[name or str(tag)]], mesh.volume(cells)
        else:
            facets = mesh.boundaries[name or str(tag)]
            found, size = (
                [np.delete(mesh.cells[cell], side) for cell, side in facets],
                mesh.area(facets),
            )
        expected = {
            frozenset(nodes) for member in members for nodes in ENTITIES[dim][abs(member) - 1]
        }
        assert {frozenset(nodes + 1) for nodes in found} == expected and size == pytest.approx(
            len(members)
        )


@pytest.mark.parametrize("name", ["gmsh-reversed-curve", "gmsh-numbered-overlap"])
def test_the_whole_warm_face_is_heated(name):
    assert fem_oed.simulate(fem_oed.load(shared(f"faults/files/{name}/a.toml"))).readings[
        "s"
    ] == pytest.approx(285)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("$Nodes\n", section("PartitionedEntities", [2]) + "$Nodes\n", "partitioned"),
        ("2 1 0 8", "2 1 1 8", "parametric"),
    ],
)
def test_what_would_be_misread_is_refused(old, new, cause, tmp_path):
    (file := tmp_path / "a.msh").write_text(
        written({(2, 1): ("", [1, 2, 3])}, "4.1").replace(old, new)
    )
    with pytest.raises(fem_oed.InputError, match=cause):
        read_gmsh(file, 1.0)


def test_check_gives_each_groups_size_and_the_sealed_share():
    text = " ".join(
        str(
            fem_oed.check(
                bundled("timber_stud", designs=[], duration="1 h").set(cold=270, switch=1800)
            )
        ).split()
    )
    assert "timber a material 0.00315 m^2" in text and "inside a boundary 0.3 m" in text
    assert "35.8 % of the surface is sealed: 0.335 of 0.935 m" in text
