"""Units and names as a page or a figure prints them. A terminal and a file get them as the study wrote them."""

import re

from fem_oed.errors import InputError
from fem_oed.expressions import Unit, parse_unit

_SUPERSCRIPTS = str.maketrans("-0123456789.", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹·")
_NUMBER_AND_UNIT = re.compile(r"(?<=[\d\[])( ?)([A-Za-z][\w/*^().-]*[\w)])")
_WORDS = {
    "T": "temperature",
    "T_air": "air temperature",
    "T_radiant": "radiant temperature",
    "T_rain": "rain temperature",
    "RH": "relative humidity",
    "RH_air": "air humidity",
    "Pv": "vapour pressure",
    "Pv_air": "air's vapour pressure",
    "w": "moisture content",
    "h": "heat transfer coefficient",
    "beta": "vapour transfer coefficient",
    "moisture_mass": "mass of water",
    "run_off": "run-off",
    "sd": "equivalent air layer",
    "water": "water temperature",
}


def in_words(key: str, *, cumulative: bool = False) -> str:
    """What a field, a law or a boundary's key is called; or a flow's integral over time."""
    words = _WORDS.get(key, key.replace("_", " "))
    return f"{words.replace(' flux', '')} so far" if cumulative else words


def unit_text(text: str) -> str:
    """Such as W/(m²·K) for W/m^2/K."""
    text = re.sub(r"deg\s*([CF])\b", r"°\1", text).replace("**", "^")
    text = re.sub(r"(\w+)\^\(?0\.5\)?", r"√\1", text)
    text = re.sub(
        r"\^\(?(-?[\d.]+)\)?", lambda match: match[1].translate(_SUPERSCRIPTS), text
    ).replace("*", "·")
    above, *below = text.split("/")
    return f"{above}/({'·'.join(below)})" if len(below) > 1 and "(" not in text else text


def as_difference(unit: Unit) -> Unit:
    """A difference of temperatures in °C is in K."""
    return parse_unit("K") if unit.offset and unit.scale == 1 else unit


def typeset(text: str) -> str:
    """A sentence or a cell, with each unit that follows a number, or stands in brackets, as it is printed."""

    def replaced(match: re.Match[str]) -> str:
        word, closing = match[2], ""
        if word.count(")") > word.count("("):
            word, closing = word[:-1], ")"
        is_placed = match[1] or text[match.start() - 1] == "["
        return match[1] + unit_text(word) + closing if is_placed and _is_unit(word) else match[0]

    return _NUMBER_AND_UNIT.sub(replaced, text).replace(" %", "\N{NO-BREAK SPACE}%")


def _is_unit(word: str) -> bool:
    if not re.search(r"[/^*]|deg", word):
        return False
    try:
        parse_unit(word)
    except InputError:
        return False
    return True
