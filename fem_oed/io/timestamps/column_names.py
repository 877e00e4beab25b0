"""What a column's title says of the time."""

import re
from enum import Enum

from fem_oed.io.tabular.tokens import SECONDS_PER_UNIT, word_set, words_of

_UNIX_WORDS = word_set("unix epoch unixtime")
_TIME_WORDS = word_set("time timestamp elapsed runtime date datetime zeit temps tiempo tempo")
_CLOCK_WORDS = word_set("time clock uhrzeit zeit heure hora ora aika klo tid tijd czas")
_FILLER_WORDS = word_set("utc gmt lst local rtm no nr number of the")


class Part(Enum):
    """A part of a date or a time that can have a column of its own. Its value is its name."""

    YEAR = "year"
    MONTH = "month"
    DAY = "day"
    DAY_OF_YEAR = "day of year"
    HOUR = "hour"
    PACKED_CLOCK = "packed clock"
    """Digits without a colon, such as 0930."""
    MINUTE = "minute"
    SECOND = "second"
    MILLISECOND = "millisecond"


# The titles of each part, with their words joined and the filler words left out.
_TITLES = {
    Part.YEAR: "year yr yyyy yy jahr année annee año ano anno vuosi jaar år rok",
    Part.MONTH: "month mon mo mm monat mois mes mese mês kuukausi kk maand månad måned miesiąc",
    Part.DAY: "day days dy dd tag jour día dia giorno päivä pv dag dzień daymonth",
    Part.DAY_OF_YEAR: "doy dayyear julianday julian jday yday",
    Part.HOUR: "hour hours hr hh stunde std heure hora ora tunti uur timme godzina hourday",
    Part.PACKED_CLOCK: "hhmm hhmmss hourminute hrmin hrmn",
    Part.MINUTE: "minute minutes min mn mi minuto minuutti minuut",
    Part.SECOND: "second seconds sec ss sekunde seconde segundo",
    Part.MILLISECOND: "ms msec millisecond milliseconds",
}
_PART_OF_TITLE = {title: part for part, titles in _TITLES.items() for title in titles.split()}


def part_named_by(title: str) -> Part | None:
    """Return the part that a title names, if it says nothing else but for a remark in brackets."""
    if re.search(r"(?i)hhmm", title):
        return Part.PACKED_CLOCK
    if title.strip("# ") == "mm":  # beside "MM", the month
        return Part.MINUTE
    words = words_of(re.split(r"[(\[]", title)[0])
    return _PART_OF_TITLE.get("".join(word for word in words if word not in _FILLER_WORDS))


def names_clock(title: str) -> bool:
    """Return whether a title could be that of the time of day."""
    has_clock_word = not _CLOCK_WORDS.isdisjoint(words_of(title))
    return has_clock_word or part_named_by(title) in (Part.HOUR, Part.PACKED_CLOCK)


def names_unix_time(title: str) -> bool:
    """Return whether a title says that its numbers count from 1970."""
    return not _UNIX_WORDS.isdisjoint(words_of(title))


def names_time(title: str, unit: str) -> bool:
    """Return whether a title, with the unit that the file gives it, is that of any kind of time."""
    words = words_of(title)
    if title == "t" or not _TIME_WORDS.isdisjoint(words) or names_unix_time(title):
        return True
    if words[:1] == ["t"]:
        # "t_min" and "T (s)" are times, but "T_min" and "T_s" are temperatures.
        return time_unit_of(title, unit) is not None and (bool(unit) or title[0] == "t")
    # A unit alone is a time if it is spelt out, as in "Hours". "min" may be a minimum.
    return len(words) == 1 and len(words[0]) > 3 and words[0] in SECONDS_PER_UNIT


def time_unit_of(title: str, unit: str) -> float | None:
    """Return the seconds in the unit of time that a column's unit, or else its title, states."""
    if unit:
        return SECONDS_PER_UNIT.get(unit.casefold())
    if re.search(r"\d\s*[a-z]", title):  # a multiple, as in "time (10 min)"
        return None
    stated = {SECONDS_PER_UNIT[word] for word in words_of(title) if word in SECONDS_PER_UNIT}
    return stated.pop() if len(stated) == 1 else None
