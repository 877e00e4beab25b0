"""What a cell or a title looks like: a number, a date, a gap, a unit."""

import re
import unicodedata
from enum import Enum

SECONDS = {
    word: seconds
    for words, seconds in (
        ("ms msec millisecond milliseconds", 1e-3),
        ("s sec secs second seconds sekunden secondes", 1.0),
        ("min mins minute minutes minuten", 60.0),
        ("h hr hrs hour hours std stunden heures", 3600.0),
        ("d day days tage jours", 86400.0),
    )
    for word in words.split()
}
UNIT = (
    r"(?i:(?:deg(?:rees?)?\.?[ _]?|[°º] ?)[CFK]|celsius|fahrenheit|kelvin|percent|volts?|m?bar|% ?(?:r\.?[hf]\.?)?)"
    r"|[℃℉CFK]|[hkM]?Pa|[mk]?[gVWJ]|[cm]?m|[mk]?[gWJm][ /·*]\(?[mkcs][\w^²³/·*() -]{0,12}|"
    + "|".join(SECONDS)
)
NUMBER = re.compile(
    rf"'?((?:[-+−–] *)?(?:\d{{1,3}}(?:[\s'’]\d{{3}})+(?:[.,]\d+)?|\d+(?:[.,]\d+)*\.?|[.,]\d+)"
    rf"(?:[eEdD][-+−]?\d+)?)\s*({UNIT})?"
)
MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_DATE = (
    rf"\d{{1,4}}(?P<mark>[-/]|\. ?)\d\d?(?P=mark)\d{{1,4}}(?<!\.\d{{3}})\.?|\d{{1,4}}\.?[-/ ]?{_MONTH}[-/ ]?\d{{1,4}}"
    rf"|{_MONTH} \d\d?,? \d{{4}}|\d{{8}}(?=[-T_ :]\d\d:?\d\d)"
)
_CLOCK = (
    r"\d+:\d\d?(?::\d\d?(?:[.,:]\d+)?)?|\d\d? ?h ?\d\d(?:(?: ?min ?| ?m ?|:)\d\d ?s?| ?min)?"
    r"|(?<=[-T_\s:])(?:\d{4}(?:\d\d)?|\d\d?\.\d\d(?:\.\d\d(?:[.,]\d+)?)?)"  # without a date these could be numbers
)
ZONE = r"Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|(?-i:[A-Z]{1,3}[ESD]T|MES?Z|MSK)"
STAMP = re.compile(
    rf"'?(?:(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>{_DATE})(?:$|[T_]|,?\s+|(?<=\d{{8}})[-:]))?"
    rf"(?:(?P<clock>{_CLOCK})\s*(?:(?P<half>[ap])\.?\s?m\.?)?\s*(?P<zone>{ZONE})?)?",
    re.IGNORECASE,
)
_GAP = re.compile(
    r"(?i)[-+]?(?:nan|inf(?:inity)?)|n[./]?a\.?|null|none|missing|[-–—?*.]+|#(?:n/a|nv|[\w/]+[!?])"
)


class Kind(Enum):
    """The kinds of cell."""

    EMPTY = 0
    GAP = 1
    NUMBER = 2
    STAMP = 3
    TEXT = 4


def kind(cell: str) -> Kind:
    """Classify a cell that has been stripped of spaces."""
    if not cell:
        return Kind.EMPTY
    if (match := STAMP.fullmatch(cell)) and match.lastindex:
        return Kind.STAMP
    if NUMBER.fullmatch(cell):
        return Kind.NUMBER
    return Kind.GAP if _GAP.fullmatch(cell) else Kind.TEXT


def fold(title: str) -> str:
    """A title without the differences that do not count in a match."""
    return "".join(unicodedata.normalize("NFKC", title).split()).lstrip("'").casefold()


def words_of(title: str) -> list[str]:
    """In lower case. "DayOfYear" has three."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).casefold())


def unit_in(title: str) -> str:
    """The unit in a title such as "T (°C)", "Temp, °C (S/N 12)" or "time_s"; empty if there is none."""
    for pattern in (
        rf"[(\[]\s*({UNIT})\s*[)\]]",
        rf"(?:,|/| in )\s*({UNIT})\s*(?:$|\()",
        r"([°º][CF]|%)",
    ):
        if match := re.search(pattern, title):
            return match[1].strip()
    return ""


def setting(key: str, value: str) -> str:
    """How to give a setting, both in a study and to `fem-oed read`."""
    return f'{key} = "{value}" in [[data]] (--{key.replace("_", "-")} "{value}")'
