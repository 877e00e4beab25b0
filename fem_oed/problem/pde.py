"""A problem whose readings come from a partial differential equation."""

import copy
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self

import basix.ufl
import numpy as np
import ufl

from fem_oed.errors import at
from fem_oed.expressions import Expression
from fem_oed.physics import Fields
from fem_oed.problem import reading_units, wetting
from fem_oed.problem.faults import Fault
from fem_oed.problem.geometry.blocks import Detail, Grid
from fem_oed.problem.geometry.grading import Refinement
from fem_oed.problem.geometry.layered_wall import Wall
from fem_oed.problem.geometry.mesh import AXES
from fem_oed.problem.geometry.mesh_files import mesh_files, read_mesh
from fem_oed.problem.geometry.thin_layers import sheets_as_layers
from fem_oed.problem.initial_values import initial_values_by_material
from fem_oed.problem.inputs.climate import expand_boundaries
from fem_oed.problem.materials.kinks import Kinks, find_kinks
from fem_oed.problem.materials.library import complete_material
from fem_oed.problem.materials.shorthands import shorthands_of
from fem_oed.problem.problem import Problem
from fem_oed.problem.user_code import find_physics
from fem_oed.study import Material, Sensor, Study

type FieldRanges = dict[str, tuple[float, float, str]]
"""For each field: its lowest value, its highest, and what it means to pass them."""

_REVOLVED_DIMENSIONS = {"plane": 0, "cylinder": 1, "sphere": 2}
_DEFAULT_DEGREE_ON_MESH = 2
_ABSOLUTE_FIELDS = ("T", "Pv")  # in kelvin and pascal, they cannot be negative


class PdeProblem(Problem):
    """A study joined to its physics, its geometry, its materials and its boundary conditions.

    A *region* is a part of the mesh that has one material. A *sheet* is a layer without thickness,
    which is meshed as very thin regions of made-up materials.

    Attributes:
        physics: The weak form, with the names and units of its fields and laws.
        section: The mesh. That of a layered wall has one cell for each layer.
        grid: With a `detail`, the planes of its mesh. At first they are the detail's own.
        refinement: With a `detail`, how its mesh was chosen for this run, once it has been.
        sheets: The made-up materials that stand for the sheets, by name.
        material_of: The name of each region's material.
        materials: The laws in each region.
        immersed: The boundaries that stand in water.
        is_wet: Whether it is to be solved by the method for liquid water. See `wetted`.
    """

    grid: Grid = ()
    refinement: Refinement | None = None

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        study = self.as_written
        with at("model.physics"):
            self.physics = find_physics(study)
        self.immersed = {face for face, keys in study.boundaries.items() if "water" in keys}
        layers, self.sheets = sheets_as_layers(study, self.physics)
        self.study = self._expand_shorthand(study)

        if layers:
            guesses = {name: [parameter.value] for name, parameter in study.parameters.items()}
            self.wall = Wall(layers, self.sheets, guesses | dict(study.variables))
            self.section = self.wall.section(self.wall.faces)
        elif study.model.blocks:
            self.detail = Detail(study.model.blocks, is_revolved=self.revolved_dimensions > 0)
            self.grid = self.detail.planes
            self.section = self.detail.section(self.grid)
        else:
            self.section = read_mesh(self.study)
        self._mesh_files = mesh_files(self.study)

        self.material_of = self._assign_materials()
        self.materials = {
            region: self.study.materials[name] for region, name in self.material_of.items()
        }
        self.is_wet = self.can_saturate and wetting.is_wet_from_the_start(self.study)

    def _expand_shorthand(self, study: Study) -> Study:
        """Write data-sheet figures and sheets as laws, and weather and water as boundary values."""
        materials = {
            name: complete_material(study, name, self.physics, self.warnings)
            for name in study.materials
        }
        study = study.model_copy(update={"materials": MappingProxyType(materials | self.sheets)})
        return expand_boundaries(study, self.physics, self.warnings)

    def _assign_materials(self) -> dict[str, str]:
        """Return the material of each region that has one, in the order of the materials."""
        by_own_name = {region: region for region in self.section.regions}
        wanted = self.wall.material_of if self.wall else by_own_name
        material_of: dict[str, str] = {}
        for name in self.study.materials:
            material_of |= {region: name for region in wanted if wanted[region] == name}
        return material_of

    def _model_files(self) -> list[Path]:
        return list(self._mesh_files)

    def with_duration(self, seconds: float) -> Self:
        """Return the same problem for another duration. A detail keeps the mesh that it has."""
        other = super().with_duration(seconds)
        return other.on_grid(self.grid) if self.detail else other

    # Geometry

    def on_grid(self, grid: Grid) -> Self:
        """Return the same problem, with the mesh of another grid of its `detail`."""
        assert self.detail is not None
        other = copy.copy(self)
        other.grid = grid
        other.section = self.detail.section(grid)
        other.warnings = list(self.warnings)
        return other

    @property
    def unknowns(self) -> int:
        """The size of a `detail`'s mesh: its nodes times the fields."""
        assert self.detail is not None
        return len(self.physics.fields) * self.detail.count_nodes(self.grid, self.degree_on_mesh)

    @property
    def degree_on_mesh(self) -> int:
        """The degree of the elements on a mesh. Liquid water takes linear ones."""
        return 1 if self.is_wet else self.study.model.degree or _DEFAULT_DEGREE_ON_MESH

    @property
    def dimension(self) -> int:
        """The dimension of the mesh."""
        return self.section.dim

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the coordinates in expressions, such as ("x", "y")."""
        return AXES[: self.dimension]

    @property
    def revolved_dimensions(self) -> int:
        """How many more dimensions the body has than its mesh: 1 in a cylinder, 2 in a sphere."""
        return _REVOLVED_DIMENSIONS[self.study.model.geometry]

    def area_at(self, x: Any) -> Any:
        """Return the body's area for each unit of the mesh's, at x: a number, an array or UFL."""
        geometry = self.study.model.geometry
        if geometry == "plane":
            return 1.0
        radius = x + float(self.study.model.inner_radius or 0.0)
        if geometry == "cylinder":
            return 2 * np.pi * radius
        return 4 * np.pi * radius * radius

    @property
    def is_mapped(self) -> bool:
        """Whether the body's volumes and areas differ from the mesh's."""
        return bool(self.revolved_dimensions or (self.wall and self.wall.varies))

    def neighbour(self, sheet: str) -> str:
        """Return the region of the solid layer before a sheet, or failing that, after it."""
        assert self.wall is not None
        position = self.wall.regions.index(sheet)
        before = self.wall.regions[:position]
        after = self.wall.regions[position:]
        return next(region for region in [*reversed(before), *after] if region not in self.sheets)

    # Names in expressions

    @cached_property
    def own_names(self) -> set[str]:
        """The names whose values the model supplies.

        These are the fields, what the physics derives from them, the stored amounts and the axes.
        """
        physics = self.physics
        element = basix.ufl.element("Lagrange", self.section.cell_type, 1, shape=(self.dimension,))
        x = ufl.SpatialCoordinate(ufl.Mesh(element))
        stand_ins = Fields(**dict.fromkeys(physics.fields, x[0]), x=x, t=x[0])
        stored = [kind.stored_as for kind in physics.properties.values() if kind.stored_as]
        return {*physics.fields, *physics.derived(stand_ins), *stored, *self.axes}

    @property
    def state_names(self) -> set[str]:
        """The names whose values only a solve can give: `own_names` without the axes."""
        return self.own_names - set(AXES)

    @cached_property
    def signals(self) -> tuple[str, ...]:
        """The names of the data columns that expressions use."""
        used = {name for _, expression in self.study.expressions() for name in expression.names}
        used -= self.own_names
        return tuple(name for name in self.study.columns if name in used)

    def values(self, cases: np.ndarray, times: np.ndarray) -> dict[str, np.ndarray]:
        """Return `Problem.values`, with the coordinates of the middle of the mesh."""
        middle = dict(zip(AXES, self.section.points.mean(axis=0), strict=False))
        return middle | super().values(cases, times)

    # Materials

    @cached_property
    def stored(self) -> dict[str, str]:
        """The key of each stored amount's law, by its symbol: {"w": "moisture_content"}.

        An amount is left out if no material stores it.
        """
        given = {key for material in self.materials.values() for key in material.laws}
        kinds = self.physics.properties.items()
        return {kind.stored_as: key for key, kind in kinds if kind.stored_as and key in given}

    @property
    def solid_materials(self) -> list[str]:
        """The name of the material in each region that does not stand for a sheet."""
        return [name for name in self.material_of.values() if name not in self.sheets]

    def named_laws(self, material: Material) -> dict[str, Expression]:
        """Return the names that stand for expressions within a material, with those expressions."""
        return shorthands_of(material, self.physics)

    def key_of(self, region: str) -> str:
        """Return the key at which the study gives a region's laws, for a message."""
        if region in self.sheets:
            return region.rpartition(" ")[0]
        return f"materials.{self.material_of[region]}"

    @property
    def latent_heat(self) -> float:
        """The latent heat in J/kg, at the nominal parameters and each variable's first value."""
        given = self.study.model.latent_heat
        if not given:
            return self.physics.latent_heat or 0.0
        first_plan = [values[0] for values in self.study.variables.values()]
        values = dict(zip(self.names, [*self.nominal, *first_plan], strict=True))
        return float(given.evaluate(values))

    @property
    def kinks(self) -> Kinks:
        """Which laws have a kink as functions of the state. Saturation is one in the isotherm."""
        return Kinks.IN_STORAGE if self.is_wet else self._kinks_in_laws

    @cached_property
    def _kinks_in_laws(self) -> Kinks:
        return find_kinks(
            self.physics, self.materials.values(), self.study.boundaries, self.state_names
        )

    # Parameters

    def fault_in(self, case: np.ndarray) -> Fault | None:
        """Return a fault in the case's inputs, or in its laws at the initial state, or None."""
        # Imported here, because the checks import this class.
        from fem_oed.problem.checks.values import case_fault

        return case_fault(self, case)

    def is_material_property(self, name: str) -> bool:
        """Tell whether a parameter is in a material's law or in a surface transfer coefficient."""
        physics = self.physics
        transfers = [physics.surface(field).transfer for field in physics.fields]
        keys = [key for key, law in self.study.expressions() if name in law.names]
        return any(key.kind in ("material", "where") or key.name in transfers for key in keys)

    # The state

    @cached_property
    def initial_values(self) -> dict[str, dict[str, Expression]]:
        """Each region's initial values, by key. For a steady start, they are a first guess."""
        by_material = initial_values_by_material(self.study, self.physics, self.solid_materials)
        values = {}
        for region in self.material_of:
            # A sheet stores nothing, so its neighbour's values will do.
            solid = self.neighbour(region) if self.material_of[region] in self.sheets else region
            values[region] = by_material[self.material_of[solid]]
        return values

    @property
    def starts_from_amount(self) -> bool:
        """Whether the initial values give a stored amount in place of the last field."""
        initial = self.study.model.initial or {}
        return any(symbol in initial for symbol in self.stored)

    @cached_property
    def steady_ranges(self) -> FieldRanges:
        """Where the fields must lie in a steady state.

        Saturation is outside these ranges even for a wet problem, because condensate would gather
        for ever.
        """
        ranges: FieldRanges = {}
        if not self.study.dimensionless:  # without units, zero is no absolute zero
            absolute = [field for field in self.physics.fields if field in _ABSOLUTE_FIELDS]
            ranges = dict.fromkeys(absolute, (0.0, np.inf, ""))
        return {**ranges, **self.physics.ranges}

    @property
    def ranges(self) -> FieldRanges:
        """Where the fields must stay during the time stepping."""
        ranges = dict(self.steady_ranges)
        if self.is_wet:
            ranges["RH"] = wetting.WET_RANGE
        return ranges

    # Liquid water

    @property
    def can_saturate(self) -> bool:
        """Whether the physics still holds at saturation."""
        return wetting.can_saturate(self.physics)

    @cached_property
    def wetted_faces(self) -> list[str]:
        """The boundaries that have rain, or are held at saturation."""
        return wetting.wetted_faces(self.study)

    def wetted(self) -> Self:
        """Return the same problem, to be solved by the method that goes through saturation."""
        wet = copy.copy(self)
        wet.is_wet = True
        return wet

    # Readings

    @cached_property
    def flows(self) -> list[str]:
        """The fields that a sensor on a boundary integrates over it. It averages any other."""
        flows = [self.physics.surface(field).flux for field in self.physics.fields]
        if self.can_saturate:
            flows += ["water_flux", "run_off"]
        return flows

    def is_flow(self, sensor: Sensor) -> bool:
        """Tell whether a sensor reads a flow through a boundary, or a flux at a point."""
        # A physics does not declare which of its readings are fluxes, except by their names.
        return sensor.field in self.flows or "flux" in sensor.field

    def unit(self, field: str) -> str | None:
        """Return the SI unit of a field, a total or a boundary value, if the physics states it."""
        return reading_units.unit_of(self.physics, field, self.dimension + self.revolved_dimensions)

    def sensor_unit(self, sensor: Sensor) -> str | None:
        """Return the SI unit of a sensor's readings, if the physics states it."""
        unit = self.unit(sensor.field)
        if not unit:
            return unit
        if sensor.on and sensor.field in self.flows:
            boundary_dimension = self.dimension + self.revolved_dimensions - 1
            unit = reading_units.integrated_in_space(unit, boundary_dimension)
        if sensor.cumulative:
            unit = reading_units.integrated_in_time(unit)
        return unit
