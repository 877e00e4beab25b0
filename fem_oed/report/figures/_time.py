"""An axis of time: elapsed, or under weather in dates."""

from matplotlib import dates
from matplotlib.axes import Axes

from fem_oed.report.figures._style import label, shown
from fem_oed.report.text.units import Display

_DAY = 86400.0
_FORMATS = ((3, "%H:%M\n%d %b"), (130, "%d %b"), (800, "%b"))  # each for up to so many days


def time_axis(axes: Axes, show: Display, start: float, end: float) -> None:
    """Label an x axis whose values are in the study's unit of time."""
    axes.set_xlim(shown(start, show.time), shown(end, show.time))
    if show.first_day is None:
        axes.set_xlabel(label("time", show.time))
        return
    origin, is_real = (
        dates.date2num(show.first_day.replace(tzinfo=None)),
        show.problem.records.start is not None,
    )
    first, last = origin + start / _DAY, origin + end / _DAY
    ticks = dates.AutoDateLocator(minticks=3, maxticks=7).tick_values(
        *dates.num2date([first, last])
    )
    ticks = [tick for tick in ticks if first <= tick <= last]
    pattern = next(
        (pattern for days, pattern in _FORMATS if last - first <= days),
        "%b\n%Y" if is_real else "%b",
    )
    names = [f"{dates.num2date(tick):{pattern}}" for tick in ticks]
    if last - first > _FORMATS[-1][0] and not is_real:
        names = [
            f"{name}\nyear {int((tick - origin + 1) // 365) + 1}"
            for name, tick in zip(names, ticks, strict=True)
        ]
    axes.set_xticks([float(shown((tick - origin) * _DAY, show.time)) for tick in ticks], names)
    axes.set_xlabel(f"date, from {show.first_day.year}" if is_real else "date")
