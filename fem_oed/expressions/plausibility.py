"""Guards against a temperature or a humidity that was written without its unit."""

from fem_oed.errors import InputError
from fem_oed.expressions.units import Quantity

LOWEST_BARE_TEMPERATURE = 150
"""In K. No wall is this cold, so a smaller bare number was most likely meant in degC or degF."""


def field_of(key: str) -> str:
    """Return the field that a boundary's key gives a value of, such as "T" for "T_air".

    Any other key is returned as it is.
    """
    if key in ("T_radiant", "T_rain"):
        return "T"
    return key.removesuffix("_air")


def require_plausible(value: Quantity, name: str) -> None:
    """Refuse a temperature or a humidity that is impossible, or that seems to lack its unit.

    Args:
        value: The value as the user wrote it.
        name: The field or the boundary key that it is for. Other fields are not checked.

    Raises:
        InputError: With the spelling that was probably meant, if there is one.
    """
    field = field_of(name)
    is_bare = not value.unit.text
    if field == "T":
        if is_bare and value < LOWEST_BARE_TEMPERATURE:
            raise InputError(f'a bare {value:g} is {value:g} K; did you mean "{value:g} degC"?')
        if value <= 0:
            raise InputError(f"{value} is not above absolute zero")
    elif field == "RH":
        if is_bare and value > 1:
            raise InputError(f'a bare RH runs from 0 to 1; did you mean "{value:g} %"?')
        if not 0 <= value <= 1:
            raise InputError(f"a relative humidity of {value} is outside 0 to 100 %")
