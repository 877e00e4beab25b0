"""What a cell or a title looks like: a number, a timestamp, a gap or a unit."""

import re
import unicodedata
from enum import Enum, auto

FULL_WIDTH_TO_ASCII = str.maketrans("０１２３４５６７８９．－＋：／", "0123456789.-+:/")
"""For numbers and times that were typed on an East Asian keyboard."""


def word_set(text: str) -> frozenset[str]:
    """Return the words of a vocabulary that is written with spaces between them."""
    return frozenset(text.split())


def _any_of(*patterns: str) -> str:
    return "|".join(patterns)


# Units.

_WORDS_BY_SECONDS = {
    1e-3: "ms msec millisecond milliseconds",
    1.0: "s sec secs second seconds sekunden secondes",
    60.0: "min mins minute minutes minuten",
    3600.0: "h hr hrs hour hours std stunden heures",
    86400.0: "d day days tage jours",
}
SECONDS_PER_UNIT = {
    word: seconds for seconds, words in _WORDS_BY_SECONDS.items() for word in words.split()
}
_UNIT_IN_ANY_CASE = _any_of(
    r"(?:deg(?:rees?)?\.?[ _]?|[°º] ?)[CFK]",  # °C, deg. C
    r"celsius|fahrenheit|kelvin|percent|volts?|m?bar",
    r"% ?(?:r\.?[hf]\.?)?",  # %, % RH, %r.F.
)
UNIT = _any_of(
    f"(?i:{_UNIT_IN_ANY_CASE})",
    r"[℃℉CFK]|[hkM]?Pa|[mk]?[gVWJ]|[cm]?m",
    r"[mk]?[gWJm][ /·*]\(?[mkcs][\w^²³/·*() -]{0,12}",  # W/m², kg/(m2 s)
    *SECONDS_PER_UNIT,
)
_UNIT_IN_TITLE = (
    rf"[(\[]\s*({UNIT})\s*[)\]]",  # T (°C)
    rf"(?:,|/| in )\s*({UNIT})\s*(?:$|\()",  # Temp, °C (S/N 12)
    r"([°º][CF]|%)",  # Air °C north
)

# Numbers. A spreadsheet puts an apostrophe before a cell that it is to keep as text.

_SIGN = r"(?:[-+−–] *)?"
_DIGITS = _any_of(
    r"\d{1,3}(?:[\s'’]\d{3})+(?:[.,]\d+)?",  # 1 250,25
    r"\d+(?:[.,]\d+)*\.?",  # 1250.25, 1.250,25
    r"[.,]\d+",  # .25
)
_EXPONENT = r"(?:[eEdD][-+−]?\d+)?"
NUMBER = re.compile(rf"'?(?P<number>{_SIGN}(?:{_DIGITS}){_EXPONENT})\s*(?P<unit>{UNIT})?")

# Timestamps.

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{_any_of(*MONTHS)})[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DATE = _any_of(
    # 2024-02-13 or 13.2.24, but not 1.23.456
    r"\d{1,4}(?P<mark>[-/]|\. ?)\d\d?(?P=mark)\d{1,4}(?<!\.\d{3})\.?",
    rf"\d{{1,4}}\.?[-/ ]?{_MONTH}[-/ ]?\d{{1,4}}",  # 13-Feb-24
    rf"{_MONTH} \d\d?,? \d{{4}}",  # February 13, 2024
    r"\d{8}(?=[-T_ :]\d\d:?\d\d)",  # 20240213, if a clock follows
)
_AFTER_DATE = r"(?:$|[T_]|,?\s+|(?<=\d{8})[-:])"
_CLOCK = _any_of(
    r"\d+:\d\d?(?::\d\d?(?:[.,:]\d+)?)?",  # 21:30, 21:30:15.5
    r"\d\d? ?h ?\d\d(?:(?: ?min ?| ?m ?|:)\d\d ?s?| ?min)?",  # 21h30
    # 2130 or 21.30, but only after a date, since alone these are numbers
    r"(?<=[-T_\s:])(?:\d{4}(?:\d\d)?|\d\d?\.\d\d(?:\.\d\d(?:[.,]\d+)?)?)",
)
_AM_OR_PM = r"(?:(?P<am_pm>[ap])\.?\s?m\.?)?"
ZONE = r"Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|(?-i:[A-Z]{1,3}[ESD]T|MES?Z|MSK)"
TIMESTAMP = re.compile(
    rf"'?(?:{_WEEKDAY}(?P<date>{_DATE}){_AFTER_DATE})?"
    rf"(?:(?P<clock>{_CLOCK})\s*{_AM_OR_PM}\s*(?P<zone>{ZONE})?)?",
    re.IGNORECASE,
)
"""A date, a clock, or both. It also matches an empty cell, and then has no group."""

_GAP = re.compile(
    _any_of(
        r"[-+]?(?:nan|inf(?:inity)?)",
        r"n[./]?a\.?|null|none|missing",
        r"[-–—?*.]+",
        r"#(?:n/a|nv|[\w/]+[!?])",  # a spreadsheet's errors, such as #DIV/0!
    ),
    re.IGNORECASE,
)


class CellKind(Enum):
    """What a cell holds."""

    EMPTY = auto()
    GAP = auto()
    """A known mark for a missing reading, such as "NaN" or a dash."""
    NUMBER = auto()
    TIMESTAMP = auto()
    """A date, a clock, or both."""
    TEXT = auto()


VALUE_KINDS = (CellKind.NUMBER, CellKind.TIMESTAMP)
"""The kinds of cell that make a row of readings."""


def cell_kind(cell: str) -> CellKind:
    """Classify a cell that has been stripped of spaces."""
    if not cell:
        return CellKind.EMPTY
    match = TIMESTAMP.fullmatch(cell)
    if match and match.lastindex:
        return CellKind.TIMESTAMP
    if NUMBER.fullmatch(cell):
        return CellKind.NUMBER
    return CellKind.GAP if _GAP.fullmatch(cell) else CellKind.TEXT


def normalise_title(title: str) -> str:
    """Remove the differences that do not count in a match: case, spaces and Unicode variants."""
    without_spaces = "".join(unicodedata.normalize("NFKC", title).split())
    return without_spaces.lstrip("'").casefold()


def words_of(title: str) -> list[str]:
    """Return the words of a title in lower case. "DayOfYear" and "day_of_year" have three."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def unit_in_title(title: str) -> str:
    """Return the unit in a title such as "T (°C)", or "" if there is none."""
    for pattern in _UNIT_IN_TITLE:
        match = re.search(pattern, title)
        if match:
            return match[1].strip()
    return ""
