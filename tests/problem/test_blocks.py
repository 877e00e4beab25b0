"""A detail of blocks: its mesh against brute force, and what it says of each kind of slip."""

import numpy as np
import pytest

import fem_oed
from fem_oed.problem import Detail, bind, refined_grid

BRICK = {"conductivity": 0.8, "heat_capacity": 1.6e6}
AIR = {"h": 8, "T_air": "20 degC"}


def box(name, *spans):
    """Return a block. Names that start with "air" are boundaries."""
    kind = "boundary" if name.startswith("air") else "material"
    return {kind: name, **dict(zip("xyz", map(list, spans), strict=False))}


def detail(*blocks, boundaries=None, materials=None, **model):
    names = {kind: [b[kind] for b in blocks if kind in b] for kind in ("material", "boundary")}
    return fem_oed.Study(
        duration="1 d",
        model={"physics": "heat", "initial": "steady", "blocks": list(blocks)} | model,
        materials=materials or dict.fromkeys(names["material"], BRICK),
        boundaries=dict.fromkeys(names["boundary"], AIR) if boundaries is None else boundaries,
    )


WALL = box("brick", (0, 0.3), (0, 1))
ROOM = box("air", (0.3, 1), (0, 1))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_volumes_and_areas_are_those_of_painted_voxels(dim, seed):
    rng = np.random.default_rng(seed)
    names = ["air1", "a", *rng.choice(["a", "b", "air2"], 5)]
    spans = [[(-1, 8)] * dim, [(0, 7)] * dim]
    spans += [[sorted(rng.choice(8, 2, replace=False)) for _ in range(dim)] for _ in range(5)]
    voxels = np.full((9,) * dim, "", dtype=object)
    for name, ends in zip(names, spans, strict=True):
        voxels[tuple(slice(low + 1, high + 1) for low, high in ends)] = name
    blocks = detail(*(box(str(n), *np.array(s, float)) for n, s in zip(names, spans, strict=True)))
    geometry = Detail(blocks.model.blocks)
    grid = tuple(np.union1d(planes, rng.uniform(*planes[[0, -1]], 3)) for planes in geometry.planes)
    section = geometry.section(grid)

    is_solid = (voxels == "a") | (voxels == "b")
    for name in "ab":
        volume = section.volume(section.regions[name]) if name in section.regions else 0
        assert volume == pytest.approx((voxels == name).sum())
    for name in ("air1", "air2"):
        shifts = [np.roll(voxels, step, axis) for axis in range(dim) for step in (-1, 1)]
        faces = sum((is_solid & (shifted == name)).sum() for shifted in shifts)
        assert section.area(section.boundaries.get(name, ())) == pytest.approx(faces)
    assert geometry.count_nodes(grid, 1) == len(section.points)
    halved = tuple(np.union1d(ticks, (ticks[1:] + ticks[:-1]) / 2) for ticks in grid)
    assert geometry.count_nodes(grid, 2) == len(geometry.section(halved).points)


def test_coordinates_that_differ_by_round_off_are_one_plane():
    render = box("render", (0.1 + 0.2, "32 cm"), (0, float(np.float32(0.7))))
    problem = bind(detail(box("brick", (0, 0.3), (0, 0.7)), render, box("air", (0.32, 1), (0, 1))))
    assert [len(planes) for planes in problem.detail.planes] == [3, 2]
    assert problem.warnings == []


def test_only_a_transient_grades_a_plain_wall_and_by_its_penetration_depth():
    def first_and_last(**changes):
        study = detail(WALL, ROOM, **changes).replace(
            sensors=[{"name": "s", "field": "T", "at": [0.1, 0.5], "every": "10 min"}]
        )
        return np.diff(bind(study).grid[0])[[0, -1]]

    at_sealed_face, at_air = first_and_last()
    assert at_air == pytest.approx(at_sealed_face)
    at_sealed_face, at_air = first_and_last(initial={"T": "10 degC"})
    depth = np.sqrt(0.8 / 1.6e6 * 600)
    assert depth / 2 < at_air < 2 * depth < at_sealed_face


def test_moisture_sets_the_depth_where_it_is_slower_than_heat():
    wood = BRICK | {"moisture_content": "100*RH", "vapour_permeability": 1e-11}
    study = detail(
        WALL,
        ROOM,
        physics="hygrothermal",
        initial={"T": "20 degC", "RH": 0.5},
        materials={"brick": wood},
        boundaries={"air": {"RH": 0.8}},
    )
    depth = np.sqrt(1e-11 * 2338 / 100 * 0.005 * 86400)
    assert depth / 2 < np.diff(bind(study).grid[0])[-1] < 2 * depth


def test_cells_are_smallest_at_a_reentrant_edge_and_the_budget_thins_them():
    blocks = box("brick", (0, 1), (0, 1)), box("air", (0.3, 1), (0.3, 1))
    problem = bind(detail(*blocks))
    for ticks in problem.grid:
        assert np.isclose(ticks, 0.3)[np.argmin(np.diff(ticks)) + np.array([0, 1])].any()
    assert bind(detail(*blocks, max_unknowns=50)).unknowns <= 50 < problem.unknowns


def test_refinement_goes_where_the_error_is_and_keeps_the_budget():
    geometry = bind(detail(WALL, ROOM)).detail
    grid = (np.linspace(0, 0.3, 7), np.linspace(0, 1, 7))
    shares = (geometry.cell_indices(grid) == [1, 4]).all(axis=1).astype(float)
    finer = refined_grid(geometry, grid, shares, degree=2, max_nodes=300)
    assert 169 < geometry.count_nodes(finer, 2) <= 300
    for ticks, old, interval in zip(finer, grid, (1, 4), strict=True):
        narrowest = np.argmin(np.diff(ticks))
        assert old[interval] < ticks[narrowest : narrowest + 2].mean() < old[interval + 1]


def test_the_axis_of_a_cylinder_belongs_to_no_boundary():
    blocks = box("air", (-1, 1), (-1, 2)), box("brick", (0, 0.3), (0, 1))
    section = bind(detail(*blocks, geometry="cylinder")).section
    assert section.area(section.boundaries["air"]) == pytest.approx(0.3 + 1 + 0.3)


def test_a_longer_experiment_keeps_the_mesh():
    problem = bind(detail(WALL, ROOM, initial={"T": "10 degC"}))
    assert repr(problem.with_duration(1e7).section) == repr(problem.section)


CUBE = box("brick", (0, 1), (0, 1), (0, 1))


@pytest.mark.parametrize(
    ("blocks", "model", "message"),
    [
        ([box("brick", (0.3, 0), (0, 1))], {}, r"blocks\[0\].x: .*0.3 is above 0"),
        ([box("brick", (0, 1), ("10 cm", 0.1))], {}, r"blocks\[0\].y: is empty"),
        ([box("brick", (0, "1 kg"), (0, 1))], {}, r"blocks\[0\].x: .*kg"),
        ([box("brick", (0, "2*d"), (0, 1))], {}, "cannot be an expression"),
        ([WALL | {"x": 0.3}], {}, r"x: expected \[low, high\]"),
        ([box("brick", (0, 1))], {}, r"blocks\[0\].y: is missing"),
        ([WALL | {"boundary": "air"}], {}, "not both"),
        ([{"x": [0, 1], "y": [0, 1]}, WALL], {}, 'needs "material", or "boundary"'),
        ([CUBE, ROOM], {}, r'blocks\[0\] has "z" and blocks\[1\] has not'),
        ([ROOM], {}, "all are air"),
        ([WALL, box("air", (-1, 2), (-1, 2))], {}, "the air replaces all the material"),
        ([WALL, box("air", (0.31, 1), (0, 1))], {}, r'blocks\[1\]: the air "air" touches no solid'),
        ([box("air", (0.1, 0.2), (0.4, 0.6)), WALL], {}, "later blocks replace all of it"),
        ([WALL, ROOM, box("foil", (0, 1e-9), (0, 1))], {}, r"blocks\[2\].x: .* round-off"),
        ([WALL, ROOM, box("tile", (-1, 0), (1, 2))], {}, "only at a corner, at x = 0, y = 1 m"),
        ([CUBE, box("tile", (1, 2), (1, 2), (0, 1))], {}, "only along an edge"),
        ([WALL, ROOM, box("tile", (-2, -1), (0, 1))], {}, "has no steady state"),
        ([WALL, ROOM], {"materials": {"brik": BRICK}}, r'blocks\[0\].material: .*"brik"'),
        ([WALL, ROOM], {"boundaries": {"room": AIR}}, 'there is no boundary "room"'),
        ([WALL, ROOM], {"mesh": "wall.msh"}, 'either "blocks" or "mesh"'),
        ([WALL, ROOM], {"mesh_unit": "mm"}, 'mesh_unit: goes with "mesh"'),
        ([WALL, ROOM], {"geometry": "sphere"}, 'can only be "cylinder"'),
        ([CUBE], {"geometry": "cylinder"}, "turns a 2-D one"),
        ([box("brick", (-1, 0.3), (0, 1)), ROOM], {"geometry": "cylinder"}, "x is then the radius"),
        ([WALL, box("air", (-1, 0), (0, 1))], {"geometry": "cylinder"}, "beyond the axis"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(blocks, model, message):
    with pytest.raises(fem_oed.InputError, match=message):
        bind(detail(*blocks, **model))


FRAME = [box("brick", (0, 0.1), (0, 1)), box("brick", (0.2, 0.3), (0, 1))]
FOOT = box("brick", (0, 0.3), (0, 0.1))


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ([box("brick", (0.1, 0.2), (0, 1)), WALL, ROOM], 'blocks[0] ("brick") has no effect'),
        ([WALL, ROOM, box("air", (2, 3), (0, 1))], 'blocks[2] ("air") is air that touches no'),
        ([WALL, ROOM, box("tile", (1, 2), (0, 1))], "2 parts that do not touch"),
        ([*FRAME, FOOT, box("brick", (0, 0.3), (0.9, 1)), ROOM], "gap at x = 0.15, y = 0.5 m"),
        ([*FRAME, FOOT, box("brick", (0.1, 0.199), (0, 1)), ROOM], "gap at x = 0.1995"),
        (
            [box("air", (0, 1), (0, 1)), *FRAME, FOOT, box("brick", (0.1, 0.199), (0, 1))],
            "thin crack between two solids, at x = 0.1995",
        ),
    ],
)
def test_a_likely_slip_gets_one_warning(blocks, message):
    (warning,) = bind(detail(*blocks)).warnings
    assert message in warning


def test_air_without_a_condition_gets_a_warning_unless_its_table_is_empty():
    blocks = WALL, ROOM, box("air2", (-1, 0), (0, 1))
    (warning,) = bind(detail(*blocks, boundaries={"air": AIR})).warnings
    assert "has no [boundaries.air2]" in warning
    assert bind(detail(*blocks, boundaries={"air": AIR, "air2": {}})).warnings == []
