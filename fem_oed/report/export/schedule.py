"""schedule.csv: the signals of each best plan over time, for a climatic chamber's controller."""

from fem_oed.doe import DesignOutcome
from fem_oed.problem import PdeProblem
from fem_oed.report.export.csv import Rows
from fem_oed.report.signals import signal_histories
from fem_oed.report.text.units import Display, column_title, in_unit

_DIGITS = 9  # few enough to drop the round-off of a change of unit


def has_schedule(result: DesignOutcome) -> bool:
    """Tell whether there is anything to schedule. Of a simulator, only the programmes are known."""
    return isinstance(result.problem, PdeProblem) or bool(result.problem.programmes)


def schedule_rows(result: DesignOutcome) -> Rows:
    """Yield the table of schedule.csv, with a row for each design, experiment and time.

    The times are in seconds, and the signals are in the study's units.
    """
    display = Display(result.problem)
    has_several_runs = any(design.run_count > 1 for design in result.designs.values())
    needs_titles = True
    for design in result.designs.values():
        for run in range(1, design.run_count + 1):
            labels: dict[str, object] = {"design": design.name}
            if has_several_runs:
                labels["run"] = run
            times, histories = signal_histories(result.problem, design.run(run).case)
            columns = {"t": times}
            for signal, values in histories.items():
                unit = display.signal_unit(signal)
                columns[column_title(signal.key, unit)] = in_unit(values, unit)

            if needs_titles:
                yield [*labels, *columns]
                needs_titles = False
            for row in zip(*columns.values(), strict=True):
                yield [*labels.values(), *(float(f"{value:.{_DIGITS}g}") for value in row)]
