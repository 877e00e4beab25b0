"""A study whose model is the user's own function."""

import re

import pytest

from fem_oed import InputError, Study


def decay(values, times):
    return {"level": values["a"] * 0.5**times}


def simulated(*, model=None, sensor=None, **tables):
    return Study(
        duration="1 h",
        parameters={"a": 2},
        model={"simulator": decay, **(model or {})},
        sensors=[{"name": "level", "every": "1 min", **(sensor or {})}],
        **tables,
    )


def test_a_simulator_needs_no_wall_and_its_sensors_no_field():
    study = simulated(model={"tolerance": 1e-5})
    assert study.model.simulator is decay
    assert study.model.tolerance == 1e-5
    assert study.sensors[0].field == "level"
    assert not list(study.expressions())


def test_the_function_stays_the_same_object_through_changes():
    study = simulated().set(a=3).replace(title="Decay").change("sensors.level.name", "height")
    assert study.model.simulator is decay
    assert study.source["model"] == {"simulator": decay}
    assert study.source["sensors"] == [{"name": "height", "every": "1 min"}]
    assert study.sensors[0].field == "height"


@pytest.mark.parametrize("text", ["tank.py:level", r"C:\my models\tank.py:level"])
def test_a_simulator_may_be_named_by_file_and_function(text):
    assert simulated(model={"simulator": text}).model.simulator == text


@pytest.mark.parametrize("given", ["tank.py", "tank:level", "tank.py:", "", 3, False, {}])
def test_anything_else_is_no_simulator(given):
    with pytest.raises(InputError, match=r'^model\.simulator: expected "file\.py:function"'):
        simulated(model={"simulator": given})


@pytest.mark.parametrize(
    ("key", "changes"),
    [
        ("model.physics", {"model": {"physics": "heat"}}),
        ("model.geometry", {"model": {"geometry": "plane"}}),
        ("model.initial", {"model": {"initial": "steady"}}),
        ("materials", {"materials": {"brick": {"conductivity": 1}}}),
        ("boundaries", {"boundaries": {"left": {"weather": {"file": "a.epw"}}}}),
        ("sensors[0].at", {"sensor": {"at": 0}}),
        ("sensors[0].on", {"sensor": {"on": "left"}}),
        ("sensors[0].along", {"sensor": {"along": {"from": 0, "to": 1, "count": 3}}}),
        ("sensors[0].cumulative", {"sensor": {"cumulative": True}}),
        ("sensors[0].position_error", {"sensor": {"position_error": "1 mm"}}),
        ("sensors[0].field", {"sensor": {"field": "T"}}),
        ("designs[0].spacing", {"designs": [{"name": "d", "estimate": "a", "spacing": 1}]}),
    ],
)
def test_what_describes_a_wall_is_refused_by_its_key(key, changes):
    with pytest.raises(InputError, match=f'^{re.escape(key)}: does not go with a "simulator"'):
        simulated(**changes)


def test_no_key_of_the_model_is_silently_ignored():
    keys = type(simulated().model).model_fields.keys() - {"simulator", "tolerance"}
    for key in keys:
        with pytest.raises(InputError, match=f"^model.{key}: does not go with"):
            simulated(model={key: 1})


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("model.physics", "model.physics: is missing"),
        ("model.initial", "model.initial: is missing"),
        ("model.layers", 'model: needs "layers" or "mesh"'),
        ("materials", "materials: is missing"),
        ("sensors[0].field", "sensors[0].field: is missing"),
    ],
)
def test_a_wall_still_needs_its_keys(key, message):
    wall = Study(
        model={
            "physics": "heat",
            "layers": [{"material": "brick", "thickness": 0.1}],
            "initial": "steady",
        },
        materials={"brick": {"conductivity": 1}},
        sensors=[{"name": "face", "field": "T", "at": 0}],
    )
    with pytest.raises(InputError, match=re.escape(message)):
        wall.change(key, None)


def logged_in(unit):
    return [{"file": "log.csv", "columns": {"level": {"column": 2, "unit": unit}}}]


@pytest.mark.parametrize(
    ("changes", "shown"),
    [
        ({}, "300"),
        ({"sensor": {"noise": "0.1 degC"}}, "26.85 degC"),
        ({"sensor": {"noise": 0.1, "offset": "1 km"}}, "0.3 km"),
        ({"sensor": {"noise": "1 km", "offset": "unknown"}}, "0.3 km"),
        ({"sensor": {"noise": "0.1 K"}, "data": logged_in("degC")}, "26.85 degC"),
    ],
)
def test_a_sensor_has_the_unit_of_its_column_or_noise_or_offset(changes, shown):
    study = simulated(**changes)
    assert study.stated_unit(study.sensors[0]).show(300) == shown


def test_the_units_of_one_sensor_must_have_one_dimension():
    with pytest.raises(InputError, match=r"^sensors\[0\]\.noise: wrong dimension"):
        simulated(sensor={"noise": "1 mm"}, data=logged_in("degC"))
    with pytest.raises(InputError, match=r"^sensors\[0\]\.offset: wrong dimension"):
        simulated(sensor={"noise": "1 mm", "offset": "1 K"})
