"""What a stage must compute for its probes.

A probe reads a quantity that is known at the nodes, or the flow through a boundary, or a sum of
both. The flow is what a field's discrete equation takes in there. Unlike a gradient, it balances
the stored amount exactly.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fem_oed.problem import PdeProblem, Probe
from fem_oed.solver.forms import WeakForm, run_off_name, unreleased_heat_name, volume_weighted_name

# A point that is closer to a face than this share of the wall's thickness lies on it.
_ON_FACE = 1e-9


class Flow(NamedTuple):
    """The flow into the body through a boundary, in the equation of the field with this index."""

    boundary: str
    field: int


@dataclass(frozen=True)
class Outputs:
    """What a stage must be able to give.

    Attributes:
        variables: The names of the fields and the stored amounts.
        readings: The names of the further quantities that are evaluated at the nodes.
        flows: The flows through boundaries.
    """

    variables: tuple[str, ...]
    readings: tuple[str, ...]
    flows: tuple[Flow, ...]

    @classmethod
    def needed(
        cls, form: WeakForm, probes: Sequence[Probe], everywhere: Iterable[str]
    ) -> "Outputs":
        """Return the outputs for some probes, and for some names that are wanted at every node."""
        names = set(everywhere)
        flows: set[Flow] = set()
        for probe in probes:
            flows.update(flow for flow, _ in flows_read(form.problem, probe))
            if quantity := quantity_read(form.problem, probe):
                names.add(quantity)
        readings = names - set(form.variables)
        return cls(form.variables, tuple(sorted(readings)), tuple(sorted(flows)))

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names of all that is known at the nodes: the variables, then the readings."""
        return self.variables + self.readings

    def covers(self, other: "Outputs") -> bool:
        """Tell whether these outputs include the others."""
        return set(other.readings) <= set(self.readings) and set(other.flows) <= set(self.flows)


def flows_read(problem: PdeProblem, probe: Probe) -> list[tuple[Flow, float]]:
    """Return the flows that a probe adds up, each with its factor. Most probes read none."""
    flow = _main_flow(problem, probe)
    if not flow:
        return []
    factor = 1.0
    if probe.point is not None:
        # A probe at a point reads along +x, and per unit of area.
        direction = -1.0 if flow.boundary == "right" else 1.0
        factor = direction / problem.area_at(probe.point[0])
    flows = [(flow, factor)]
    if probe.sensor.field == "heat_flux" and flow.boundary in problem.immersed:
        # The weak form releases latent heat from all water that comes in. Liquid water has none.
        water = Flow(flow.boundary, problem.physics.fields.index("RH"))
        flows.append((water, factor * problem.latent_heat))
    return flows


def quantity_read(problem: PdeProblem, probe: Probe) -> str | None:
    """Return the name of the nodal quantity that a probe reads, or None if it reads only flows."""
    sensor = probe.sensor
    if flow := _main_flow(problem, probe):
        has_rain = "rain" in problem.study.boundaries.get(flow.boundary, {})
        if sensor.field == "heat_flux" and has_rain:
            return unreleased_heat_name(flow.boundary)
        return None
    if sensor.field == "run_off":
        return run_off_name(str(sensor.on))
    if sensor.field in problem.physics.totals:
        density = problem.physics.totals[sensor.field]
        return volume_weighted_name(density) if problem.is_mapped else density
    return sensor.field


def reads_gradient(problem: PdeProblem, probe: Probe) -> bool:
    """Tell whether a probe may depend on a field's gradient within a cell.

    A gradient is one order less accurate than the field. It enters through an uncertain position,
    and may enter through any reading that the physics defines.
    """
    if probe.point is None or _main_flow(problem, probe):
        return False
    return bool(probe.sensor.position_error) or probe.sensor.field not in problem.own_names


def _main_flow(problem: PdeProblem, probe: Probe) -> Flow | None:
    """Return the flow that a probe's field names, if the probe is on a boundary."""
    physics = problem.physics
    sensor = probe.sensor
    name = "vapour_flux" if sensor.field == "water_flux" and sensor.on else sensor.field
    fluxes = [physics.surface(field).flux for field in physics.fields]
    if name not in fluxes:
        return None
    field = fluxes.index(name)
    if sensor.on:
        return Flow(sensor.on, field)

    # At a face with a Dirichlet condition, the flow is far more accurate than the gradient.
    face = _face_at(problem, probe)
    if face is None:
        return None
    dirichlet_keys = physics.surface(physics.fields[field]).fixed
    is_fixed = problem.study.boundaries.get(face, {}).keys() & dirichlet_keys
    return Flow(face, field) if is_fixed else None


def _face_at(problem: PdeProblem, probe: Probe) -> str | None:
    """Return the face of a layered wall on which a probe's point lies in every case, if any."""
    wall = problem.wall
    if not wall or not probe.point or probe.sensor.position_error or probe.sensor.along:
        return None
    depth = probe.point[0]
    if abs(depth) <= _ON_FACE * wall.thickness:
        return "left"
    if not wall.varies and abs(depth - wall.thickness) <= _ON_FACE * wall.thickness:
        return "right"
    return None
