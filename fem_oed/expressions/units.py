"""Quantities: numbers in SI that remember the unit they were written in."""

import math
import re
from dataclasses import dataclass
from functools import cache
from typing import Any

from fem_oed.errors import InputError

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
MINUS = "\N{MINUS SIGN}"  # as pasted from a paper
_QUANTITY = re.compile(
    rf"\s*({NUMBER})(?:\s+((?:1\s*/\s*\(?)?(?:[^\W\d]|[%°℃℉]).*?))?\s*", re.DOTALL
)
_SPELLINGS = (
    (r"(?i)(?:deg\.?\s*|[°º]\s*)([CF])\b", lambda match: "deg" + match[1].upper()),
    ("℃", "degC"),
    ("℉", "degF"),
    (r"(?i)%\s*r\.?[hf]\.?", "%"),
    (r"(?<=[A-Za-z])(-?\d)(?!\d)", r"^\1"),
    ("%", "percent"),
    (r"[·⋅]|(?<=\w)\.(?=[^\W\d])|(?<=[\d²³])(?=[A-Za-z])", " "),
    # Data sheets write W/mK and J/kg K for W/(m K) and J/(kg K). To Pint the first is per millikelvin.
    (r"(?<=[^\d\s])(\s*/\s*\(?\s*(?:m|kg))(?=(?:K|degC)(?![A-Za-z]))", r"\1 "),
    (r"/([^/*()]+ [^/*()]+)$", r"/(\1)"),
)
_POWER = r"(?:\^|\*\*)\s*\(?-?\d(?:\.\d+)?\)?(?!\s*(?:\^|\*\*|\d))"


@dataclass(frozen=True)
class Unit:
    """A unit as written, with `si = scale * number + offset`."""

    text: str = ""
    scale: float = 1.0
    offset: float = 0.0
    dimension: tuple[tuple[str, float], ...] = ()

    def show(self, si: float, *, difference: bool = False, digits: int = 4) -> str:
        """Write an SI value in this unit."""
        number = (si - (0.0 if difference else self.offset)) / self.scale
        if self.offset and not difference:
            number = round(number, 9)
        return f"{float(f'{number:.{digits}g}') + 0.0:.{max(digits, 5)}g} {self.text}".strip()


BARE = Unit()


class Quantity(float):
    """An SI value, with the unit that the user gave it in (`BARE` for a plain number)."""

    unit: Unit

    def __new__(cls, si: float, unit: Unit = BARE) -> "Quantity":
        self = super().__new__(cls, si)
        self.unit = unit
        return self

    def __str__(self) -> str:
        return self.unit.show(self, digits=6)

    def as_difference(self) -> "Quantity":
        """The value read as a difference: 0.1 degC is 0.1 K."""
        unit = Unit(self.unit.text, self.unit.scale, 0.0, self.unit.dimension)
        return Quantity(self - self.unit.offset, unit)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@cache
def parse_unit(text: str) -> Unit:
    """Understand a unit such as "W/m^2/K", "W/m2" or "°C"."""
    spelt = text.strip()
    if spelt in ("", "1"):
        return BARE
    for pattern, replacement in _SPELLINGS:
        spelt = re.sub(pattern, replacement, spelt)  # type: ignore[call-overload]
    error = InputError(
        f'unknown unit "{text[:60]}"; write units like "W/m^2/K", "degC", "cm", "min" or "%"'
    )
    # Pint evaluates arithmetic and drops stray punctuation; neither belongs in a unit.
    if len(spelt) > 60 or re.search(r"[^\w\s/*()·⁻]|\b\d", re.sub(rf"^1\s*/|{_POWER}", " ", spelt)):
        raise error
    try:
        registry = _registry()
        unit = registry.parse_units(spelt)
        offset, far = (
            registry.Quantity(number, unit).to_base_units().magnitude for number in (0.0, 1e6)
        )
    except Exception:  # Pint raises whatever its tokeniser does
        raise error from None
    scale = float(f"{(far - offset) / 1e6:.15g}")
    return Unit(text.strip(), scale, offset, tuple(sorted(unit.dimensionality.items())))


def is_quantity(value: object) -> bool:
    """Whether `value` is a number, or text of a number and a unit; any other text is an expression."""
    return not isinstance(value, str) or bool(_QUANTITY.fullmatch(value.replace(MINUS, "-")))


def parse_quantity(value: object) -> Quantity:
    """Turn `0.1` or "10 cm" into a Quantity."""
    if isinstance(value, Quantity):
        return value
    if isinstance(value, str) and (match := _QUANTITY.fullmatch(value.replace(MINUS, "-"))):
        if re.search(r"\+|\s-|-\s", match[2] or ""):
            raise InputError(
                f'"{value[:60]}" mixes a unit with arithmetic; in an expression, numbers are SI and have no unit'
            )
        unit = parse_unit(match[2] or "")
        if match[2] in ("C", "F"):
            raise InputError(f'"{value}" is not a temperature; write "{match[1]} deg{match[2]}"')
        number = float(match[1]) * unit.scale + unit.offset
    else:
        unit, number = BARE, _number(value)
    if not math.isfinite(number):
        raise InputError(f"{value!r:.60} is not a finite number")
    return Quantity(number, unit)


def _number(value: Any) -> float:
    if (
        hasattr(value, "__float__")
        and not isinstance(value, str | bool)
        and not getattr(value, "ndim", 0)
    ):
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
    """Advice for text that is nearly a quantity."""
    if isinstance(value, str) and re.match(r"\s*[-+]?\d+,\d", value):
        return "; use a decimal point, not a comma"
    if isinstance(value, str) and (
        match := re.fullmatch(rf"\s*((?>{NUMBER}))([^\W\d].*|[%°].*)", value)
    ):
        return f'; did you mean "{match[1]} {match[2]}"?'
    return ""


def require_dimension(unit: Unit, needed: str) -> None:
    """Refuse a unit that cannot be converted to `needed`. A bare number is SI and always fits."""
    if unit.text and unit.dimension != parse_unit(needed).dimension:
        wanted = "a pure number or %" if needed == "1" else f"a unit like {needed}"
        raise InputError(f'wrong dimension: needs {wanted}, but is in "{unit.text}"')


def field_of(key: str) -> str:
    """What a boundary's key is a value of: "T" for "T_air"."""
    return "T" if key in ("T_radiant", "T_rain") else key.removesuffix("_air")


def require_plausible(value: Quantity, name: str) -> None:
    """Refuse a temperature or humidity that was most likely written without its unit."""
    kind = field_of(name)
    if kind == "T" and value < 150 and not value.unit.text:
        raise InputError(f'a bare {value:g} is {value:g} K; did you mean "{value:g} degC"?')
    if kind == "T" and value <= 0:
        raise InputError(f"{value} is not above absolute zero")
    if kind == "RH" and value > 1 and not value.unit.text:
        raise InputError(f'a bare RH runs from 0 to 1; did you mean "{value:g} %"?')
    if kind == "RH" and not 0 <= value <= 1:
        raise InputError(f"a relative humidity of {value} is outside 0 to 100 %")
