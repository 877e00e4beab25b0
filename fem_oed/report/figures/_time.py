"""An axis of time: elapsed time, or dates if weather drives the study."""

from matplotlib import dates
from matplotlib.axes import Axes

from fem_oed.report.figures._style import axis_label
from fem_oed.report.text.units import Display, in_unit

_DAY = 86400.0
# Each format of a date, with the longest axis, in days, on which it is used.
_DATE_FORMATS = {"%H:%M\n%d %b": 3, "%d %b": 130, "%b": 800}


def label_time_axis(axes: Axes, display: Display, start: float, end: float) -> None:
    """Set the limits, the ticks and the label of an x axis that is in the study's unit of time.

    Args:
        axes: The panel.
        display: The study's units.
        start: The time at the left end, in seconds.
        end: The time at the right end, in seconds.
    """
    unit = display.time_unit
    axes.set_xlim(in_unit(start, unit), in_unit(end, unit))
    if display.first_day is None:
        axes.set_xlabel(axis_label("time", unit))
        return

    # Matplotlib counts dates in days.
    origin = dates.date2num(display.first_day.replace(tzinfo=None))
    first = origin + start / _DAY
    last = origin + end / _DAY
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    round_dates = locator.tick_values(*dates.num2date([first, last]))
    ticks = [tick for tick in round_dates if first <= tick <= last]

    has_real_year = display.problem.records.start is not None
    positions = [float(in_unit((tick - origin) * _DAY, unit)) for tick in ticks]
    labels = [_date_label(tick, origin, last - first, has_real_year) for tick in ticks]
    axes.set_xticks(positions, labels)
    axes.set_xlabel(f"date, from {display.first_day.year}" if has_real_year else "date")


def _date_label(tick: float, origin: float, days_shown: float, has_real_year: bool) -> str:
    date = dates.num2date(tick)
    for date_format, longest in _DATE_FORMATS.items():
        if days_shown <= longest:
            return f"{date:{date_format}}"
    if has_real_year:
        return f"{date:%b}\n{date:%Y}"
    years_passed = int((tick - origin + 1) // 365)
    return f"{date:%b}\nyear {years_passed + 1}"
