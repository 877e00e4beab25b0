"""Units and names as a page or a figure prints them.

A terminal and a file get them as the study wrote them.
"""

import re

from fem_oed.errors import InputError
from fem_oed.expressions import parse_unit

_SUPERSCRIPTS = str.maketrans("-0123456789.", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹·")
_POSSIBLE_UNIT = re.compile(
    r"""
    (?P<before>(?<=\d)\ |(?<=\[)\ ?)     # a unit follows a number and a space, or a bracket
    (?P<word>[A-Za-z][\w/*^().-]*[\w)])
    """,
    re.VERBOSE,
)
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
    """Return what people call a field, a law or a boundary's key.

    Args:
        key: Its name in a study, such as "T_air".
        cumulative: Whether the flow's integral over time is meant, as in "heat so far".
    """
    words = _WORDS.get(key, key.replace("_", " "))
    if cumulative:
        return f"{words.replace(' flux', '')} so far"
    return words


def typeset_unit(unit: str) -> str:
    """Return a unit as it is printed, such as W/(m²·K) for W/m^2/K."""
    text = re.sub(r"deg\s*([CF])\b", r"°\1", unit)
    text = text.replace("**", "^")
    text = re.sub(r"(\w+)\^\(?0\.5\)?", r"√\1", text)
    text = re.sub(r"\^\(?(-?[\d.]+)\)?", lambda power: power[1].translate(_SUPERSCRIPTS), text)
    text = text.replace("*", "·")
    numerator, *denominators = text.split("/")
    if len(denominators) > 1 and "(" not in text:
        return f"{numerator}/({'·'.join(denominators)})"
    return text


def typeset(text: str) -> str:
    """Typeset each unit in a sentence or a cell that follows a number or stands in brackets."""
    return _POSSIBLE_UNIT.sub(_typeset_match, text).replace(" %", "\N{NO-BREAK SPACE}%")


def _typeset_match(match: re.Match[str]) -> str:
    word = match["word"]
    after = ""
    if word.count(")") > word.count("("):  # the last parenthesis belongs to the sentence
        word = word[:-1]
        after = ")"
    if not _needs_typesetting(word):
        return match[0]
    return match["before"] + typeset_unit(word) + after


def _needs_typesetting(word: str) -> bool:
    """Tell whether a word is a unit, and one that is printed otherwise than it is typed."""
    if not re.search(r"[/^*]|deg", word):
        return False
    try:
        parse_unit(word)
    except InputError:
        return False
    return True
