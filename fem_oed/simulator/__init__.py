"""A user's own function as a `Model`, for a study with `[model] simulator`.

The function is called as `simulator(values, times)`, and returns each sensor's readings by name.
This package adds what design and estimation need beyond that: sensitivities with an estimate of
their error, and failures that do not stop a sweep.

    model.py        `SimulatorModel` and its response: start here
    function.py     calls the function, and checks what it returns
    differences.py  sensitivities by finite differences, and the choice of their steps
"""

from fem_oed.simulator.model import SimulatorModel

__all__ = ["SimulatorModel"]
