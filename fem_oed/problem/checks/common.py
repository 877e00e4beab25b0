"""The checks that hold for any problem, with or without a physics."""

from fem_oed.errors import InputError, at
from fem_oed.problem.problem import Problem
from fem_oed.study import Sensor, check_quantity

_PLANS_CSV_TITLES = {"design", "status", "sensors", "det", "criterion", "reason", "window_start"}


def check_variable_names(problem: Problem) -> None:
    """Refuse a variable whose column in a design's table would have the title of another."""
    study = problem.study
    for name in study.variables:
        if study.designs and name in _PLANS_CSV_TITLES:
            raise InputError(
                f'variables.{name}: "{name}" is the title of a column of plans.csv; '
                "choose another name"
            )


def check_quantities(problem: Problem) -> None:
    """Check that each derived quantity uses only the study's names and earlier quantities."""
    study = problem.study
    known = [*problem.names, *study.columns]
    for name, quantity in study.quantities.items():
        with at(f"quantities.{name}"):
            check_quantity(quantity.value, known, study.columns)
        known.append(name)


def check_sensor_name(key: str, sensor: Sensor) -> None:
    """Refuse a sensor whose column of readings would have the title of the time column."""
    if sensor.name == "t":
        raise InputError(f'{key}.name: "t" is the title of the time column; choose another name')
