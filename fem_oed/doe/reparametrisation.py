"""The change of coordinates from a model's parameters to what a design is about.

A design may estimate a derived quantity, such as a U-value. The quantity then takes the place of
one of its parameters, and the rest become nuisance parameters. Marginalising those gives the
variance of the delta method, and every criterion works as it does for plain parameters.
"""

import numpy as np
from scipy import linalg

from fem_oed.errors import InputError, listed
from fem_oed.expressions import Expression
from fem_oed.study import Design, Study, expression_of, quantity_gradient

_RANK_TOLERANCE = 1e-7  # of relative derivatives: below it, quantities depend on each other


def unknown_parameters(study: Study, design: Design) -> tuple[str, ...]:
    """Return a design's parameters of interest, its nuisances, and those behind its quantities."""
    named = [name for name in design.estimate + design.nuisance if name in study.parameters]
    used: set[str] = set()
    for name in (*design.estimate, *design.target):
        used |= _expression(study, name).names
    behind_quantities = [name for name in study.parameters if name in used and name not in named]
    return (*named, *behind_quantities)


def _expression(study: Study, name: str) -> Expression:
    """Return a parameter or a quantity as an expression, which must not depend on the plan."""
    expression = expression_of(study, name)
    constants = {variable for variable, values in study.variables.items() if len(values) == 1}
    if others := sorted(expression.names - study.parameters.keys() - constants):
        raise InputError(
            f'estimate: "{name}" depends on {listed(others)}, '
            "and a design needs a function of parameters"
        )
    return expression


class Reparametrisation:
    """The linearised change of coordinates at each sample of the parameters.

    Args:
        study: The study.
        design: One of its designs.
        samples: The values of all the study's parameters, with shape (sample, parameter).

    Attributes:
        parameters: The old coordinates, by which the model differentiates.
        names: The new ones: what the design estimates, and then the nuisance parameters.
        scales: What counts as 100 % of each name, with shape (sample, name).
        jacobian: The change in each parameter for 100 % of each name, with shape
            (sample, parameter, name).
    """

    def __init__(self, study: Study, design: Design, samples: np.ndarray) -> None:
        self._study = study
        constants = {name: values[0] for name, values in study.variables.items()}
        self._samples = [
            constants | dict(zip(study.parameters, sample, strict=True))
            for sample in samples.tolist()
        ]
        self.parameters = unknown_parameters(study, design)
        self.names = (*design.estimate, *self._nuisances(design))
        self.scales = np.column_stack([self.scales_of(name) for name in self.names])

        # The inversion is well conditioned when both sides are relative.
        gradients = np.stack([self.relative_gradient(name) for name in self.names], axis=1)
        sizes = np.column_stack([self.scales_of(name) for name in self.parameters])
        self.jacobian = sizes[:, :, None] * np.linalg.inv(gradients * sizes[:, None, :])

    def transform(self, fisher: np.ndarray) -> np.ndarray:
        """Return Jᵀ F J for matrices F of shape (..., sample, parameter, parameter).

        Any further rows and columns, such as those of shared offsets, keep their coordinates.
        """
        further = fisher.shape[-1] - len(self.parameters)
        if not further and self.names == self.parameters:  # Then J is diagonal.
            return fisher * self.scales[:, :, None] * self.scales[:, None, :]
        jacobian = self.jacobian
        if further:
            jacobian = np.pad(jacobian, ((0, 0), (0, further), (0, further)))
            jacobian[:, -further:, -further:] = np.eye(further)
        return np.asarray(jacobian.swapaxes(1, 2) @ fisher @ jacobian)

    def values_of(self, name: str) -> np.ndarray:
        """Return the value of a parameter or a quantity in each sample."""
        expression = _expression(self._study, name)
        values = np.array([expression.evaluate(sample) for sample in self._samples])
        if not np.isfinite(values).all():
            raise InputError(f'estimate: "{name}" has no finite value at the parameters\' values')
        return values

    def scales_of(self, name: str) -> np.ndarray:
        """Return what a name's errors are relative to: its size, unless that may vanish."""
        sizes = np.abs(self.values_of(name))
        parameter = self._study.parameters.get(name)
        if parameter is None:
            return np.where(sizes > 0, sizes, 1.0)
        may_vanish = bool(parameter.range and parameter.range[0] <= 0 <= parameter.range[1])
        return np.where((sizes == 0) | may_vanish, parameter.scale, sizes)

    def relative_gradient(self, name: str) -> np.ndarray:
        """Return a name's derivatives over its scale, with shape (sample, parameter)."""
        expression = _expression(self._study, name)
        gradients = [
            quantity_gradient(self._study, expression, sample, self.parameters)
            for sample in self._samples
        ]
        return np.array(gradients) / self.scales_of(name)[:, None]

    def _nuisances(self, design: Design) -> list[str]:
        """Return the parameters that are left once each quantity has replaced one.

        QR with column pivoting picks those that the quantities depend on most.
        """
        others = [name for name in self.parameters if name not in design.estimate]
        quantities = [name for name in design.estimate if name not in self.parameters]
        if not quantities:
            return others
        columns = [self.parameters.index(name) for name in others]
        gradients = np.array([self.relative_gradient(name)[0, columns] for name in quantities])
        gradients = gradients * [self.scales_of(name)[0] for name in others]
        if not others or np.linalg.matrix_rank(gradients, _RANK_TOLERANCE) < len(quantities):
            raise InputError(
                f"estimate: {listed(quantities)} follows from the rest of estimate, or from no "
                "parameter; leave one out, and list it under target if you want its precision"
            )
        _, _, pivots = linalg.qr(gradients, pivoting=True)
        replaced = pivots[: len(quantities)]
        return [name for i, name in enumerate(others) if i not in replaced]
