"""Find the time of each row, from whichever columns hold it and however it is written.

Start with `read_time_axis` in read.py. It returns a `TimeAxis`. A time is either one column of
numbers (elapsed.py), or it is put together from a date, a clock and a zone (from_columns/). Such
`Timestamps` become seconds once the order of day and month, and then the zone, have been settled.

Which columns hold the time:

    read.py          the entry, and what the user's settings decide
    detect.py        the choice among candidates, where the user has named no column
    candidates.py    a way to read the time, and how two of them compare
    column_names.py  what a column's title says of the time

From cells to seconds:

    time_axis.py     `TimeAxis`, and the steps from `Timestamps` to it
    elapsed.py       elapsed time, Unix time, and a step that the preamble states
    from_columns/    a time whose parts stand in several columns
    parse.py         cells to `Timestamps`, in any usual form or in a stated format
    date_order.py    the order of day, month and year
    calendar.py      dates to seconds
    typical_year.py  a weather year whose months come from different years
    timezones.py     time zones and summer time
    sort.py          rows in order of time, with one for each instant

The rules here are heuristics, and they depend on each other's order. A change for one logger can
silently alter the times of another, so give each new form of file a test in tests/io.
"""
