"""The grid of plans, and the map between the variables' box and the unit cube."""

import numpy as np
import pytest

from fem_oed import InputError, Study
from fem_oed.study import InputLevel, VariableBox, only_plan, plan_grid


def study_with(**variables):
    return Study(model={"simulator": "tank.py:drain"}, variables=variables)


def test_the_last_variable_of_the_grid_varies_fastest():
    grid = plan_grid(study_with(a=[1, 2], b=7, c=[3, 4]))
    assert grid.tolist() == [[1, 7, 3], [1, 7, 4], [2, 7, 3], [2, 7, 4]]


def test_the_cubes_centre_is_the_arithmetic_or_the_geometric_mean():
    box = VariableBox(study_with(even=[1, 2, 3], fixed=7, geometric=[1, 10, 100]))
    assert box.free.tolist() == [0, 2]
    assert box.to_plans(np.array([0.5, 0.5])) == pytest.approx([2, 7, 10])
    assert box.to_cube(np.array([2.0, 7.0, 10.0])) == pytest.approx([0.5, 0.5])


def test_the_cubes_faces_and_all_beyond_them_give_exactly_the_ends():
    box = VariableBox(study_with(a=[0.3, 3, 30]))
    points = np.array([[-1], [1e-14], [1 - 1e-14], [2]])
    assert box.to_plans(points).ravel().tolist() == [0.3, 0.3, 30, 30]


def test_a_held_variable_has_no_axis():
    box = VariableBox(study_with(a=[1, 3], b=[4, 6]), held={0: 2.5})
    assert box.to_plans(np.array([0.5])).tolist() == [2.5, 5]


def test_a_free_programme_is_named_once_and_not_by_its_levels():
    study = study_with(power=["0 W", "5 W"])
    levels = {f"power[{i}]": InputLevel(study.variables["power"], "power", i) for i in range(3)}
    with pytest.raises(InputError, match=r'but "power" can take several .* --set power="0 W"'):
        only_plan(study.model_copy(update={"variables": levels}))
