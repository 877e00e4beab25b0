"""What a column's title says of the time."""

import re
from enum import StrEnum

from fem_oed.io.tabular.tokens import SECONDS, words_of

UNIX_WORDS = {"unix", "epoch", "unixtime"}
_TIME_WORDS = {
    "time",
    "timestamp",
    "elapsed",
    "runtime",
    "date",
    "datetime",
    "zeit",
    "temps",
    "tiempo",
    "tempo",
}
_CLOCK_WORDS = {
    "time",
    "clock",
    "uhrzeit",
    "zeit",
    "heure",
    "hora",
    "ora",
    "aika",
    "klo",
    "tid",
    "tijd",
    "czas",
}
_ASIDES = {"utc", "gmt", "lst", "local", "rtm", "no", "nr", "number", "of", "the"}


class Part(StrEnum):
    """Of a date or a time, with the titles that it goes by."""

    YEAR = "year yr yyyy yy jahr année annee año ano anno vuosi jaar år rok"
    MONTH = "month mon mo mm monat mois mes mese mês kuukausi kk maand månad måned miesiąc"
    DAY = "day days dy dd tag jour día dia giorno päivä pv dag dzień daymonth"
    DAY_OF_YEAR = "doy dayyear julianday julian jday yday"
    HOUR = "hour hours hr hh stunde std heure hora ora tunti uur timme godzina hourday"
    PACKED_CLOCK = "hhmm hhmmss hourminute hrmin hrmn"
    MINUTE = "minute minutes min mn mi minuto minuutti minuut"
    SECOND = "second seconds sec ss sekunde seconde segundo"
    MILLISECOND = "ms msec millisecond milliseconds"


_PARTS = {word: part for part in Part for word in part.split()}


def part_named(title: str) -> Part | None:
    """If the title, but for a remark in brackets, is that of a part."""
    if re.search(r"(?i)hhmm", title):
        return Part.PACKED_CLOCK
    if title.strip("# ") == "mm":  # beside "MM", the month
        return Part.MINUTE
    words = words_of(re.split(r"[(\[]", title)[0])
    return _PARTS.get("".join(word for word in words if word not in _ASIDES))


def names_clock(title: str) -> bool:
    """Whether it could be that of the time of day."""
    return bool(_CLOCK_WORDS.intersection(words_of(title))) or part_named(title) in (
        Part.HOUR,
        Part.PACKED_CLOCK,
    )


def names_time(title: str, unit: str) -> bool:
    """Whether it is that of a time, of any kind."""
    words = words_of(title)
    if title == "t" or (_TIME_WORDS | UNIX_WORDS).intersection(words):
        return True
    if words[:1] == ["t"]:
        # "T_min" and "T_s" are temperatures.
        return seconds_in(title, unit) is not None and (bool(unit) or title[0] == "t")
    return len(words) == 1 and len(words[0]) > 3 and words[0] in SECONDS


def seconds_in(title: str, unit: str) -> float | None:
    """The unit of time that a column states."""
    if unit:
        return SECONDS.get(unit.casefold())
    if re.search(r"\d\s*[a-z]", title):  # a multiple, as in "time (10 min)"
        return None
    stated = {SECONDS[word] for word in words_of(title) if word in SECONDS}
    return stated.pop() if len(stated) == 1 else None
