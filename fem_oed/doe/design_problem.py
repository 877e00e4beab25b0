"""One design of a study as arrays: what is unknown, what is known already, and what may be used."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_oed.doe.pilot_noise import assign_pilot_noise
from fem_oed.doe.prior import prior_of, sample_ranges
from fem_oed.doe.reparametrisation import Reparametrisation, unknown_parameters
from fem_oed.doe.sensor_pool import SensorPool, sensor_pool
from fem_oed.errors import InputError, at
from fem_oed.estimation import EstimatedNoise
from fem_oed.expressions import require_dimension
from fem_oed.model import Window, marginalise_with_priors
from fem_oed.problem import (
    Probe,
    Problem,
    check_values,
    expand_sensors,
    require_differentiable,
    shared_offsets_of,
)
from fem_oed.stats import Criterion
from fem_oed.study import Design, Study

_STARTS_PER_WINDOW = 8  # Neighbouring windows overlap by all but an eighth...
_MOST_WINDOWS = 400  # ...unless that would make more than about this many.
_ROUND_STEPS = (60.0, 3600.0, 86400.0)  # s: windows open on a whole minute, hour or day


@dataclass(frozen=True, eq=False)
class Setup:
    """One experiment: a plan, with its sensors and the window in which they are read."""

    plan: np.ndarray
    sensors: list[int]
    window: Window


@dataclass(frozen=True, eq=False)
class DesignProblem:
    """The optimisation problem that one `[[designs]]` entry states.

    The model's Fisher matrices are about `parameters`. The criterion takes *relative* matrices,
    which are about relative errors in `names`: first what the design estimates, then the nuisances.

    A sensor's matrices have a further row and column for each of the `shared_offsets`, so that they
    add up within an experiment. Each experiment has offsets of its own. So they are marginalised
    from that sum, before it is added to anything else.

    Attributes:
        problem: The study.
        entry: The design as the study gives it.
        probes: All the study's sensors and candidates.
        pool: Those that this design may use.
        windows: The windows to choose from. Without `window`, it is the whole duration alone.
        parameters: The parameters that are unknown.
        samples: The values of all the study's parameters, with shape (sample, parameter). Sample 0
            is the best guess, and the others are those of a robust design.
        coordinates: The change from `parameters` to `names`.
        prior_fisher: The information on `parameters` before the experiment.
        pilot_noise: The noise that the prior's fit found, if it matters to any sensor of the pool.
        assigned_noise: That noise by probe, for those to which it matters.
        shared_offsets: The standard deviation of each offset that sensors of the pool share.
        targets: The relative standard deviations that are asked for.
        fixed: The indices of the `names` that are taken as known, because nothing but the
            simulation's error separates them from the others.
        other_experiments: In a design of several experiments, those besides the one in question.
        other_information: Their relative information, with shape (sample, name, name).
    """

    problem: Problem
    entry: Design
    probes: tuple[Probe, ...]
    pool: SensorPool
    windows: list[Window]
    parameters: tuple[str, ...]
    samples: np.ndarray
    coordinates: Reparametrisation
    prior_fisher: np.ndarray
    pilot_noise: tuple[EstimatedNoise, ...]
    assigned_noise: Mapping[int, EstimatedNoise]
    shared_offsets: Mapping[str, float]
    targets: Mapping[str, float]
    fixed: Sequence[int] = ()
    other_experiments: Sequence[Setup] = ()
    other_information: np.ndarray | float = 0.0

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters and quantities of interest, and then the nuisance parameters."""
        return self.coordinates.names

    @property
    def n_interest(self) -> int:
        """How many of the `names` are of interest."""
        return len(self.entry.estimate)

    @property
    def judged_samples(self) -> slice:
        """The samples that the criterion counts. A robust design leaves the guess out."""
        return slice(1 if self.entry.robust else 0, None)

    @property
    def is_maximin(self) -> bool:
        """Whether the criterion is the worst efficiency over the samples, and not their mean."""
        return bool(self.entry.robust and self.entry.robust.aim == "worst")

    @property
    def has_choices(self) -> bool:
        """Whether sensors or a window are to be chosen under each plan."""
        return bool(self.entry.choose or self.entry.window)

    def criterion(self, n_free: int, best_log_values: np.ndarray | None = None) -> Criterion:
        """Return the criterion for so many identifiable parameters. See `stats.Criterion`."""
        return Criterion(self.entry.criterion, n_free, best_log_values=best_log_values)

    def relative(self, fisher: np.ndarray) -> np.ndarray:
        """Turn matrices (..., sample, parameter, parameter) into relative ones about `names`."""
        return self.coordinates.transform(fisher)

    def without_shared_offsets(self, fisher: np.ndarray) -> np.ndarray:
        """Marginalise the shared offsets from the sum of one experiment's sensors' matrices."""
        if not self.shared_offsets:
            return fisher
        return marginalise_with_priors(fisher, list(self.shared_offsets.values()))

    def with_offset_priors(self, fisher: np.ndarray, experiments: int = 1) -> np.ndarray:
        """Extend matrices by the shared offsets' priors, counted once for each experiment."""
        if not self.shared_offsets:
            return fisher
        count = fisher.shape[-1]
        precisions = [experiments * sigma**-2.0 for sigma in self.shared_offsets.values()]
        prior = np.diag(np.append(np.zeros(count), precisions))
        extended = np.tile(prior, (*fisher.shape[:-2], 1, 1))
        extended[..., :count, :count] = fisher
        return extended

    def posterior_information(self, fisher: np.ndarray) -> np.ndarray:
        """Add the prior and the other experiments to the sum of this one's sensors' matrices.

        The result is relative, with shape (..., sample, name, name).
        """
        own = self.without_shared_offsets(fisher)
        return np.asarray(self.relative(own + self.prior_fisher) + self.other_information)

    @cached_property
    def base_information(self) -> np.ndarray:
        """The relative information without this experiment, with shape (sample, name, name)."""
        return np.asarray(self.relative(self.prior_fisher) + self.other_information)

    def without_fixed(self, fisher: np.ndarray, also: Sequence[int] = ()) -> np.ndarray:
        """Return relative matrices with zeros in the rows and columns of the `fixed` names."""
        if not self.fixed and not also:
            return fisher
        is_unknown = ~np.isin(np.arange(fisher.shape[-1]), [*self.fixed, *also])
        return np.asarray(fisher * np.outer(is_unknown, is_unknown))


def design_problems(problem: Problem) -> list[DesignProblem]:
    """Return the problem of each of the study's designs. They share one tuple of `probes`.

    Raises:
        InputError: If the study has no design, or one makes no sense. The message names its key.
    """
    if not problem.study.designs:
        raise InputError("designs: the study has no [[designs]]")
    probes, designs = expand_sensors(problem), []
    for i, entry in enumerate(problem.study.designs):
        try:
            designs.append(_design_problem(problem, entry, probes))
        except InputError as error:
            raise InputError(f"designs[{i}].{error}") from None
    return designs


def _design_problem(problem: Problem, entry: Design, probes: tuple[Probe, ...]) -> DesignProblem:
    study = problem.study
    parameters = unknown_parameters(study, entry)
    with at("estimate"):
        require_differentiable(study, parameters)
    prior = prior_of(study, entry.prior, parameters, with_noise=entry.prior_noise)
    samples = _parameter_samples(problem, entry, prior.values)
    coordinates = Reparametrisation(study, entry, samples)
    pool = sensor_pool(entry, probes, problem.dimension)
    assigned_noise = assign_pilot_noise(prior.noise, probes, pool.sensors)
    return DesignProblem(
        problem=problem,
        entry=entry,
        probes=probes,
        pool=pool,
        windows=_windows(problem, entry),
        parameters=parameters,
        samples=samples,
        coordinates=coordinates,
        prior_fisher=prior.information,
        pilot_noise=prior.noise if assigned_noise else (),
        assigned_noise=assigned_noise,
        shared_offsets=shared_offsets_of(probes[i] for i in pool.sensors),
        targets=_relative_targets(study, entry, coordinates),
    )


def _parameter_samples(problem: Problem, entry: Design, guess: np.ndarray) -> np.ndarray:
    """Return the guess and any robust samples, once the extreme ones are seen to be valid."""
    if entry.prior:
        with at(f"prior: {entry.prior}: with its estimates"):
            check_values(problem, guess)
    if not entry.robust:
        return guess[None]
    samples = np.vstack([guess, sample_ranges(problem.study, guess, entry.robust)])
    extreme_samples = np.setdiff1d([samples.argmin(axis=0), samples.argmax(axis=0)], 0)
    for sample in extreme_samples:
        with at(f"robust: in sample {sample} of the parameters' ranges"):
            check_values(problem, samples[sample])
    return samples


def _windows(problem: Problem, entry: Design) -> list[Window]:
    length, duration = entry.window, problem.duration
    if length is None:
        return [(0.0, float(duration))]
    if length > duration:
        raise InputError(f"window: {length} is longer than the duration, {duration}")
    last_start = duration - length
    step = max(length / _STARTS_PER_WINDOW, last_start / _MOST_WINDOWS)
    round_steps = [size for size in _ROUND_STEPS if size <= 2 * step]
    if round_steps and not problem.study.dimensionless:
        step = np.ceil(step / round_steps[-1]) * round_steps[-1]
    starts = np.union1d(np.arange(0, last_start, step), last_start)
    return [(start, start + length) for start in starts]


def _relative_targets(
    study: Study, entry: Design, coordinates: Reparametrisation
) -> dict[str, float]:
    """Return each target as a share of its value. The study gives it in percent or in a unit."""
    targets = {}
    for name, target in entry.target.items():
        if target.unit.text in ("%", "percent"):
            targets[name] = float(target)
            continue
        if name in study.quantities:
            unit = study.quantities[name].unit
        else:
            unit = study.parameters[name].value.unit
        if unit.text:
            with at(f"target.{name}"):
                require_dimension(target.unit, unit.text)
        targets[name] = float(target) / coordinates.scales_of(name)[0]
    return targets
