"""The SI units of what sensors read, as text that a user would write."""

from fem_oed.physics import Physics

_BOUNDARY_UNITS = {
    "emissivity": "1",
    "T_radiant": "K",
    "T_rain": "K",
    "rain": "kg/m^2/s",
    "run_off": "kg/m^2/s",
    "water_flux": "kg/m^2/s",
}
_COMPONENT_SUFFIXES = ("_x", "_y", "_z")
_PER_LENGTH = {0: "", 1: "/m", 2: "/m^2", 3: "/m^3"}  # by the power of the length


def unit_of(physics: Physics, field: str, body_dimension: int) -> str | None:
    """Return the unit of a field, a vector's component, a total or a boundary value.

    Args:
        physics: The physics, which states the units of its own names.
        field: The name, such as "T", "heat_flux_y", "moisture_mass" or "rain".
        body_dimension: The number of dimensions over which a total is integrated.

    Returns:
        The unit, or None if the physics does not state it.
    """
    if field in physics.totals:
        density_unit = unit_of(physics, physics.totals[field], body_dimension)
        return density_unit and integrated_in_space(density_unit, body_dimension)
    units = {**_BOUNDARY_UNITS, **physics.units}
    unit = units.get(field)
    if not unit and field.endswith(_COMPONENT_SUFFIXES):
        vector, _, _ = field.rpartition("_")
        unit = units.get(vector)
    return unit or None


def integrated_in_space(unit: str, dimensions: int) -> str:
    """Return the unit of an integral over some dimensions: "W/m^2" over one gives "W/m"."""
    if not dimensions:
        return unit
    for power in (2, 3):
        if _PER_LENGTH[power] in unit and power >= dimensions:
            return unit.replace(_PER_LENGTH[power], _PER_LENGTH[power - dimensions])
    return f"({unit})*m^{dimensions}"


def integrated_in_time(unit: str) -> str:
    """Return the unit of an integral over time: "W/m^2" gives "J/m^2"."""
    if unit.endswith("/s"):
        return unit.removesuffix("/s")
    if unit.startswith("W"):
        return "J" + unit.removeprefix("W")
    return f"({unit})*s"
