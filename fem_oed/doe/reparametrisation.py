"""What a design is about, as coordinates: its quantities and parameters of interest first, and then nuisances.

Each quantity takes the place of one of its parameters. Marginalising the rest then gives the delta method's variance.
"""

import numpy as np
from scipy import linalg

from fem_oed.errors import InputError, listed
from fem_oed.expressions import Expression
from fem_oed.study import Design, Study, expression_of, gradient

_DEPENDENT = 1e-7  # in relative derivatives


def parameters_of(study: Study, design: Design) -> tuple[str, ...]:
    """All that are unknown in a design: those of interest, its nuisances, and those behind its quantities."""
    named = [name for name in design.estimate + design.nuisance if name in study.parameters]
    behind = {
        used
        for name in (*design.estimate, *design.target)
        for used in _expression(study, name).names
    }
    return (*named, *(name for name in study.parameters if name in behind and name not in named))


def _expression(study: Study, name: str) -> Expression:
    expression = expression_of(study, name)
    fixed = {variable for variable, values in study.variables.items() if len(values) == 1}
    if others := sorted(expression.names - study.parameters.keys() - fixed):
        raise InputError(
            f'estimate: "{name}" depends on {listed(others)}, and a design needs a function of parameters'
        )
    return expression


class Aims:
    """For each row of the parameters' values."""

    def __init__(self, study: Study, design: Design, rows: np.ndarray) -> None:
        self._study, self.parameters = study, parameters_of(study, design)
        fixed = {name: values[0] for name, values in study.variables.items()}
        self._rows = [
            fixed | dict(zip(study.parameters, row, strict=True)) for row in rows.tolist()
        ]
        self.names = (*design.estimate, *self._nuisances(design))
        self.scales = np.column_stack([self.scales_of(name) for name in self.names])
        """(row, name): what errors are relative to."""
        slopes = np.stack([self.relative_gradient(name) for name in self.names], axis=1)
        sizes = np.column_stack([self.scales_of(name) for name in self.parameters])
        self.to_parameters = sizes[:, :, None] * np.linalg.inv(slopes * sizes[:, None, :])
        """(row, parameter, name): the change in each parameter for 100 % of each coordinate."""

    def values_of(self, name: str) -> np.ndarray:
        """Of a parameter or a quantity: (row,)."""
        values = np.array([_expression(self._study, name).evaluate(row) for row in self._rows])
        if not np.isfinite(values).all():
            raise InputError(f'estimate: "{name}" has no finite value at the parameters\' values')
        return values

    def scales_of(self, name: str) -> np.ndarray:
        """The size of its value, unless that may vanish."""
        values = np.abs(self.values_of(name))
        if not (parameter := self._study.parameters.get(name)):
            return np.where(values > 0, values, 1.0)
        may_vanish = bool(parameter.range and parameter.range[0] <= 0 <= parameter.range[1])
        return np.where((values == 0) | may_vanish, parameter.scale, values)

    def relative_gradient(self, name: str) -> np.ndarray:
        """By the `parameters`, over its scale: (row, parameter)."""
        slopes = [
            gradient(self._study, _expression(self._study, name), row, self.parameters)
            for row in self._rows
        ]
        return np.array(slopes) / self.scales_of(name)[:, None]

    def _nuisances(self, design: Design) -> list[str]:
        others = [name for name in self.parameters if name not in design.estimate]
        if not (quantities := [name for name in design.estimate if name not in self.parameters]):
            return others
        columns = [self.parameters.index(name) for name in others]
        slopes = np.array([self.relative_gradient(name)[0, columns] for name in quantities])
        slopes = slopes * [self.scales_of(name)[0] for name in others]
        if not others or np.linalg.matrix_rank(slopes, _DEPENDENT) < len(quantities):
            raise InputError(
                f"estimate: {listed(quantities)} follows from the rest of estimate, or from no parameter; "
                "leave one out, and list it under target if you want its precision"
            )
        replaced = linalg.qr(slopes, pivoting=True)[2][: len(quantities)]
        return [name for i, name in enumerate(others) if i not in replaced]
