"""Quantities: numbers in SI that remember the unit that they were written in.

Pint is used only to look a unit up. After that, a unit is a scale, an offset and a dimension, and
a quantity is an ordinary float.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from fem_oed.errors import InputError

MINUS = "\N{MINUS SIGN}"  # as pasted from a paper

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A unit starts with a letter or a symbol, which may follow "1/" as in "1/K".
_UNIT = r"(?:1\s*/\s*\(?)?(?:[^\W\d]|[%°℃℉]).*?"
_QUANTITY = re.compile(rf"\s*(?P<number>{_NUMBER})(?:\s+(?P<unit>{_UNIT}))?\s*", re.DOTALL)
# One small exponent. A tower such as m^9^9^9 does not match, since Pint would try to compute it.
_EXPONENT = r"(?:\^|\*\*)\s*\(?-?\d(?:\.\d+)?\)?(?!\s*(?:\^|\*\*|\d))"
_LONGEST_UNIT = 60  # characters: far more than any real unit has

# Patterns and their replacements, which turn the spellings of data sheets into Pint's, in turn.
_SPELLINGS: tuple[tuple[str, str | Callable[[re.Match[str]], str]], ...] = (
    # "°C" and "deg C"
    (r"(?i)(?:deg\.?\s*|[°º]\s*)([CF])\b", lambda match: "deg" + match[1].upper()),
    ("℃", "degC"),
    ("℉", "degF"),
    # "%RH" and "% r.F."
    (r"(?i)%\s*r\.?[hf]\.?", "%"),
    # "m2" and "K-1"
    (r"(?<=[A-Za-z])(-?\d)(?!\d)", r"^\1"),
    ("%", "percent"),
    # The products "m·K", "m.K" and "m²K"
    (r"[·⋅]|(?<=\w)\.(?=[^\W\d])|(?<=[\d²³])(?=[A-Za-z])", " "),
    # "W/mK" and "J/kgK". To Pint the first would be per millikelvin.
    (r"(?<=[^\d\s])(\s*/\s*\(?\s*(?:m|kg))(?=(?:K|degC)(?![A-Za-z]))", r"\1 "),
    # "J/kg K", in which all that follows the stroke divides
    (r"/([^/*()]+ [^/*()]+)$", r"/(\1)"),
)


@dataclass(frozen=True)
class Unit:
    """A unit as it was written. A number in it is `scale * number + offset` in SI.

    Attributes:
        text: The user's spelling. It is empty for a bare number, which is SI of any dimension.
        scale: The size of one unit in SI.
        offset: The SI value of the unit's zero, such as 273.15 for degC.
        dimension: Pint's base dimensions with their exponents, in sorted order.
    """

    text: str = ""
    scale: float = 1.0
    offset: float = 0.0
    dimension: tuple[tuple[str, float], ...] = ()

    def show(self, si: float, *, difference: bool = False, digits: int = 4) -> str:
        """Write a value in this unit, such as "20 degC".

        Args:
            si: The value in SI.
            difference: Whether it is a difference of two values, to which no offset applies.
            digits: The number of significant figures.
        """
        if difference or not self.offset:
            number = si / self.scale
        else:
            # Subtracting the offset leaves round-off, which would show 0 degC as 5.7e-14 degC.
            number = round((si - self.offset) / self.scale, 9)
        rounded = float(f"{number:.{digits}g}") + 0.0  # the sum turns -0.0 into 0.0
        precision = max(digits, 5)  # so that 12000 is not written as 1.2e+04
        return f"{rounded:.{precision}g} {self.text}".strip()


BARE = Unit()
"""The unit of a number that was written without one."""


class Quantity(float):
    """A value in SI that remembers its unit. Arithmetic on it gives plain floats.

    Attributes:
        unit: The unit that the user wrote it in, or `BARE`. `str` shows the value in that unit.
    """

    unit: Unit

    def __new__(cls, si: float, unit: Unit = BARE) -> "Quantity":
        self = super().__new__(cls, si)
        self.unit = unit
        return self

    def __str__(self) -> str:
        return self.unit.show(self, digits=6)

    def as_difference(self) -> "Quantity":
        """Return the value read as a difference, so that 0.1 degC is 0.1 K and not 273.25 K."""
        return Quantity(self - self.unit.offset, replace(self.unit, offset=0.0))


@cache
def parse_unit(text: str) -> Unit:
    """Read a unit, in Pint's spelling or in that of a data sheet.

    Args:
        text: Such as "W/m^2/K", "W/m2K" or "°C".

    Returns:
        The unit. It is `BARE` for "" and for "1".

    Raises:
        InputError: If the text is not a unit.
    """
    written = text.strip()
    if written in ("", "1"):
        return BARE
    spelling = written
    for pattern, replacement in _SPELLINGS:
        spelling = re.sub(pattern, replacement, spelling)
    if len(spelling) > _LONGEST_UNIT or _has_arithmetic(spelling):
        raise _unknown_unit(text)
    try:
        return _look_up(spelling, written)
    except Exception:  # Pint raises whatever its tokeniser does
        raise _unknown_unit(text) from None


def _has_arithmetic(spelling: str) -> bool:
    """Tell whether a unit has a number or punctuation, which Pint would evaluate or drop."""
    without_exponents = re.sub(rf"^1\s*/|{_EXPONENT}", " ", spelling)
    return re.search(r"[^\w\s/*()·⁻]|\b\d", without_exponents) is not None


def _look_up(spelling: str, written: str) -> Unit:
    """Find a unit's offset and scale by having Pint convert two numbers."""
    registry = _pint_registry()
    unit = registry.parse_units(spelling)
    large = 1e6  # so that subtracting the offset costs the scale no figures
    offset = registry.Quantity(0.0, unit).to_base_units().magnitude
    large_in_si = registry.Quantity(large, unit).to_base_units().magnitude
    scale = float(f"{(large_in_si - offset) / large:.15g}")
    return Unit(written, scale, offset, tuple(sorted(unit.dimensionality.items())))


@cache
def _pint_registry() -> Any:
    """Load Pint on first use, since that is slow and a study of bare numbers does without it."""
    import pint

    return pint.UnitRegistry()


def _unknown_unit(text: str) -> InputError:
    return InputError(
        f'unknown unit "{text[:60]}"; write units like "W/m^2/K", "degC", "cm", "min" or "%"'
    )


def is_quantity(value: object) -> bool:
    """Tell whether a value is for `parse_quantity`, as opposed to being the text of a formula.

    That holds for the text of a number with or without a unit, and for all that is not text.
    """
    return not isinstance(value, str) or _match_quantity(value) is not None


def parse_quantity(value: object) -> Quantity:
    """Read a number, or the text of a number and its unit.

    Args:
        value: Such as `0.1`, which is taken as SI, or "10 cm".

    Returns:
        The value in SI, with the unit that it was written in.

    Raises:
        InputError: If the value is anything else, or is not finite.
    """
    if isinstance(value, Quantity):
        return value
    if isinstance(value, str) and (match := _match_quantity(value)):
        quantity = _from_text(value, match["number"], match["unit"] or "")
    else:
        quantity = Quantity(_as_float(value))
    if not math.isfinite(quantity):
        raise InputError(f"{value!r:.60} is not a finite number")
    return quantity


def _match_quantity(text: str) -> re.Match[str] | None:
    return _QUANTITY.fullmatch(text.replace(MINUS, "-"))


def _from_text(text: str, number: str, unit_text: str) -> Quantity:
    if re.search(r"\+|\s-|-\s", unit_text):
        raise InputError(
            f'"{text[:60]}" mixes a unit with arithmetic; '
            "in an expression, numbers are SI and have no unit"
        )
    if unit_text in ("C", "F"):  # to Pint, the coulomb and the farad
        raise InputError(f'"{text}" is not a temperature; write "{number} deg{unit_text}"')
    unit = parse_unit(unit_text)
    return Quantity(float(number) * unit.scale + unit.offset, unit)


def _as_float(value: Any) -> float:
    is_numeric = hasattr(value, "__float__") and not isinstance(value, str | bool)
    if is_numeric and not getattr(value, "ndim", 0):
        try:
            return float(value)
        except OverflowError:
            return math.inf
        except TypeError:  # as from a Pint quantity that has a dimension
            pass
    raise InputError(
        f'expected a number or a quantity such as "10 cm", got {value!r:.60}{spelling_hint(value)}'
    )


def spelling_hint(value: object) -> str:
    """Return advice to append to a message about text that is nearly a quantity, or else ""."""
    if not isinstance(value, str):
        return ""
    if re.match(r"\s*[-+]?\d+,\d", value):
        return "; use a decimal point, not a comma"
    without_space = re.fullmatch(rf"\s*((?>{_NUMBER}))([^\W\d].*|[%°].*)", value)
    if without_space:
        number, unit = without_space.groups()
        return f'; did you mean "{number} {unit}"?'
    return ""


def require_dimension(unit: Unit, needed: str) -> None:
    """Refuse a unit of the wrong dimension. A bare number is SI, and always fits.

    Args:
        unit: The unit that the user gave.
        needed: Any unit of the right dimension, such as "m"; or "1" for a pure number.

    Raises:
        InputError: If `unit` cannot be converted to `needed`.
    """
    if unit.text and unit.dimension != parse_unit(needed).dimension:
        wanted = "a pure number or %" if needed == "1" else f"a unit like {needed}"
        raise InputError(f'wrong dimension: needs {wanted}, but is in "{unit.text}"')
