"""A study joined to its physics, its geometry and its data."""

import copy
import hashlib
import sys
from collections.abc import Iterator, Mapping
from enum import IntEnum
from functools import cached_property
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import basix.ufl
import numpy as np
import ufl

from fem_oed.errors import InputError, at
from fem_oed.expressions import Expression, Quantity, parse_expression, require_dimension
from fem_oed.physics import Fields, Hygrothermal
from fem_oed.problem.geometry.gmsh import read_gmsh
from fem_oed.problem.geometry.layered_wall import Wall
from fem_oed.problem.geometry.mesh import Section
from fem_oed.problem.geometry.thin_layers import without_sheets
from fem_oed.problem.inputs.climate import spelt_out
from fem_oed.problem.inputs.piecewise_constant import with_levels
from fem_oed.problem.materials.library import with_laws
from fem_oed.problem.user_code import find_physics
from fem_oed.runtime import latest_result
from fem_oed.study import Material, Sensor, Study

if TYPE_CHECKING:
    from fem_oed.data import Records

_USUAL_VALUES = {
    "T": 293.15,
    "RH": 0.5,
    "Pv": 1000.0,
}  # where the search for a steady state starts, failing a hint
_WET_RANGE = (-0.01, 1.1, "")  # of RH, which may undershoot a little as condensate dries out
_BOUNDARY_UNITS = {"emissivity": "1", "T_radiant": "K", "T_rain": "K"}
_BOUNDARY_UNITS |= dict.fromkeys(("rain", "run_off", "water_flux"), "kg/m^2/s")
_SOURCE_FILES = ("*.py", "*.c", "*.h")


class Corners(IntEnum):
    """How rough the laws are."""

    NONE = 0
    IN_COEFFICIENTS = 1
    """The tangents bend where the state passes a corner."""
    IN_STORAGE = 2
    """They jump there."""


def expanded(root: Expression, shorthands: Mapping[str, Expression]) -> Iterator[Expression]:
    """The nodes of an expression, and those of each shorthand that it uses."""
    waiting, unused = [root], dict(shorthands)
    while waiting:
        for node in waiting.pop().walk():
            yield node
            if node.name in unused:
                waiting.append(unused.pop(node.name))


def _is_one(law: Expression | None) -> bool:
    return law is not None and law.op == "number" and law.number == 1


class PdeProblem:
    """All that the solver needs to know about a study. `bind` makes one and checks it.

    A *case* is one row of values, for `names`: the parameters, then the variables.
    """

    def __init__(self, study: Study) -> None:
        study, self.programmes = with_levels(study)
        self.names = (*study.parameters, *study.variables)
        self.nominal = np.array(
            [parameter.value for parameter in study.parameters.values()], dtype=float
        )
        self.warnings: list[str] = list(study.warnings)
        with at("model.physics"):
            self.physics = find_physics(study)
        self.immersed = {face for face, keys in study.boundaries.items() if "water" in keys}
        """The boundaries that stand in water."""
        self.as_written = study
        layers, self.sheets = without_sheets(study, self.physics)
        """The materials that stand for sheets."""
        materials = {
            name: with_laws(study, name, self.physics, self.warnings) for name in study.materials
        }
        study = study.model_copy(update={"materials": MappingProxyType(materials | self.sheets)})
        self.study = spelt_out(study, self.physics, self.warnings)
        """With its figures, sheets, weather and water spelt out as laws and boundary values."""
        reference = {
            name: [parameter.value] for name, parameter in study.parameters.items()
        } | dict(study.variables)
        self.wall = Wall(layers, self.sheets, reference) if layers else None
        self.section = self.wall.section(self.wall.faces) if self.wall else self._read_mesh()
        parts = (
            self.wall.material_of if self.wall else {name: name for name in self.section.regions}
        )
        self.material_of = {
            region: name for name in study.materials for region, own in parts.items() if own == name
        }
        self.materials = {
            region: study.materials[name] for region, name in self.material_of.items()
        }
        """The laws in each region."""
        self.is_wet = self.can_saturate and self._is_wet_from_outside()
        """Whether it is solved by the method for liquid water. `wetted` gives the same problem with that method."""

    @property
    def can_saturate(self) -> bool:
        """Whether the physics goes on at saturation."""
        return isinstance(self.physics, Hygrothermal) and self.physics.ranges["RH"][:2] == (0, 1)

    @cached_property
    def wetted_faces(self) -> list[str]:
        """The boundaries that have rain, or are held at saturation."""
        return [
            face
            for face, keys in self.study.boundaries.items()
            if "rain" in keys or _is_one(keys.get("RH"))
        ]

    def _is_wet_from_outside(self) -> bool:
        initial = (
            law for key, law in self.study.expressions() if key.startswith("model.initial.RH")
        )
        return bool(self.wetted_faces) or any(map(_is_one, initial))

    @property
    def latent_heat(self) -> float:
        """At the parameters' guessed values."""
        if not (given := self.study.model.latent_heat):
            return self.physics.latent_heat or 0.0
        firsts = [values[0] for values in self.study.variables.values()]
        return float(given.evaluate(dict(zip(self.names, [*self.nominal, *firsts], strict=True))))

    def wetted(self) -> "PdeProblem":
        """The same, for the method that goes through saturation."""
        wet = copy.copy(self)
        wet.is_wet = True
        return wet

    @cached_property
    def own_names(self) -> set[str]:
        """The names whose values the model supplies: fields, what follows from them, and the axes."""
        physics, section = self.physics, self.section
        x = ufl.SpatialCoordinate(
            ufl.Mesh(basix.ufl.element("Lagrange", section.cell_type, 1, shape=(section.dim,)))
        )
        derived = physics.derived(Fields(**dict.fromkeys(physics.fields, x[0]), x=x, t=x[0]))
        stored = filter(None, (kind.stored_as for kind in physics.properties.values()))
        return {*physics.fields, *derived, *stored, *"xyz"[: section.dim]}

    @cached_property
    def stored(self) -> dict[str, str]:
        """The symbols of the amounts that some material stores, each with its property's key."""
        given = {key for material in self.materials.values() for key in material.laws}
        kinds = self.physics.properties.items()
        return {kind.stored_as: key for key, kind in kinds if kind.stored_as and key in given}

    def named_laws(self, material: Material) -> dict[str, Expression]:
        """The names that stand for expressions within a material: its `where` table and its stored amounts."""
        kinds = self.physics.properties
        stored = {
            symbol: law for key, law in material.laws.items() if (symbol := kinds[key].stored_as)
        }
        return {**material.where, **stored}

    @cached_property
    def start_values(self) -> dict[str, dict[str, Expression]]:
        """Each material's initial values; for a steady start, a first guess taken from the boundaries."""
        initial = self.study.model.initial or self._steady_guess()
        values = {}
        for region, name in self.material_of.items():
            if name in self.sheets:  # it holds nothing, so its neighbour's values will do
                name = self.material_of[self.neighbour(region)]
            values[region] = {
                key: law[name] if isinstance(law, Mapping) else law for key, law in initial.items()
            }
        return values

    def neighbour(self, sheet: str) -> str:
        """The region of the layer before a sheet, or failing that after it."""
        assert self.wall is not None
        place = self.wall.regions.index(sheet)
        nearest = [*self.wall.regions[:place][::-1], *self.wall.regions[place:]]
        return next(region for region in nearest if region not in self.sheets)

    def key_of(self, region: str) -> str:
        """Where the study gives a region's laws."""
        return (
            region.rpartition(" ")[0]
            if region in self.sheets
            else f"materials.{self.material_of[region]}"
        )

    @property
    def turned_axes(self) -> int:
        """How many more dimensions the body has than its mesh, for being a cylinder or a sphere."""
        return ("plane", "cylinder", "sphere").index(self.study.model.geometry)

    def area_at(self, x: Any) -> Any:
        """The body's area for each unit of the mesh's, at a depth or in UFL."""
        radius = x + float(self.study.model.inner_radius or 0.0)
        return (1.0, 2 * np.pi * radius, 4 * np.pi * radius * radius)[self.turned_axes]

    @property
    def is_mapped(self) -> bool:
        """Whether volumes and areas differ from the mesh's."""
        return bool(self.turned_axes or (self.wall and self.wall.varies))

    @property
    def starts_from_amount(self) -> bool:
        """Whether the initial values give a stored amount in place of the last field."""
        return bool(self.stored.keys() & (self.study.model.initial or {}).keys())

    def _steady_guess(self) -> dict[str, Expression]:
        guess = {}
        for field in self.physics.fields:
            surface = self.physics.surface(field)
            keys = (*surface.fixed[::-1], *surface.air[::-1])
            found = [
                (key, given[key])
                for key in keys
                for given in self.study.boundaries.values()
                if key in given
            ]
            usual = 1.0 if self.study.dimensionless else _USUAL_VALUES.get(field, 1.0)
            key, value = found[0] if found else (field, parse_expression(usual))
            guess[key.removesuffix("_air")] = value
        return guess

    @cached_property
    def signals(self) -> tuple[str, ...]:
        """The data columns that expressions use."""
        used = {name for _, expression in self.study.expressions() for name in expression.names}
        return tuple(
            name for name in self.study.columns if name in used and name not in self.own_names
        )

    @property
    def ranges(self) -> dict[str, tuple[float, float, str]]:
        """Where the fields must stay while they move."""
        return self.steady_ranges | ({"RH": _WET_RANGE} if self.is_wet else {})

    @cached_property
    def steady_ranges(self) -> dict[str, tuple[float, float, str]]:
        """Condensate gathers for ever, so it has no steady state. Without units, zero is no absolute zero."""
        absolute = {
            field: (0.0, np.inf, "") for field in self.physics.fields if field in ("T", "Pv")
        }
        return {**({} if self.study.dimensionless else absolute), **self.physics.ranges}

    @property
    def corners(self) -> Corners:
        """Where the laws of the materials and the boundaries have a kink as functions of the state."""
        return Corners.IN_STORAGE if self.is_wet else self._corners_in_laws

    @cached_property
    def _corners_in_laws(self) -> Corners:
        nodes = (
            node
            for keys in self.study.boundaries.values()
            for law in keys.values()
            for node in law.walk()
        )
        found = (
            Corners.IN_COEFFICIENTS
            if any(self._is_corner(node, {}) for node in nodes)
            else Corners.NONE
        )
        for material in self.materials.values():
            shorthands = self.named_laws(material)
            for key, law in material.laws.items():
                if any(self._is_corner(node, shorthands) for node in expanded(law, shorthands)):
                    is_stored = self.physics.properties[key].stored_as
                    found = max(found, Corners.IN_STORAGE if is_stored else Corners.IN_COEFFICIENTS)
        return found

    def _is_corner(self, node: Expression, shorthands: Mapping[str, Expression]) -> bool:
        if node.op not in ("table", "min", "max", "abs"):
            return False
        state = self.own_names - set("xyz")
        argument = node.args[0] if node.op == "table" else node
        return any(part.name in state for part in expanded(argument, shorthands))

    def _read_mesh(self) -> Section:
        model = self.study.model
        with at("model.mesh_unit"):
            if model.mesh_unit:
                require_dimension(model.mesh_unit, "m")
                if isinstance(model.mesh, Section):
                    raise InputError("applies to mesh files only; a Section is in metres")
        if isinstance(model.mesh, Section):
            return model.mesh
        if not isinstance(model.mesh, str | PathLike):
            raise InputError(
                f"model.mesh: expected a Gmsh file's name or a fem_oed.Section, got {model.mesh!r:.60}"
            )
        with at(f"model.mesh: {model.mesh}"):
            return read_gmsh(
                self.study.locate(model.mesh), model.mesh_unit.scale if model.mesh_unit else 1.0
            )

    @cached_property
    def records(self) -> "Records":
        """The data files, read on first use: a design does not need the file that its experiment will make."""
        from fem_oed.data import Records

        records = Records(self.study, self.signals)
        self.warnings += records.warnings
        return records

    @cached_property
    def duration(self) -> Quantity:
        """How long the experiment lasts."""
        if not self.study.duration and not self.study.data:
            raise InputError("duration: is missing, and there is no data file to take it from")
        return self.study.duration or self.records.span

    def digest(self, *options: object, with_readings: bool = False) -> str:
        """A fingerprint of all that decides a run: the study, its files, the options and the code itself."""
        code = sorted(
            path for pattern in _SOURCE_FILES for path in Path(__file__).parents[1].rglob(pattern)
        )
        for kind in type(self.physics).__mro__:
            code += filter(
                Path.is_file,
                [Path(getattr(sys.modules.get(kind.__module__), "__file__", None) or "")],
            )
        source = self.study.source
        source["model"]["physics"] = (type(self.physics).__name__, vars(self.physics))
        with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
            digest = hashlib.sha256(
                repr((source, options, [data.table for data in self.study.data])).encode()
            )
        for path in (
            *self.named_files(
                with_data=with_readings or bool(self.signals) or not self.study.duration
            ),
            *code,
        ):
            digest.update(hashlib.sha256(path.read_bytes()).digest())
        return digest.hexdigest()[:24]

    def named_files(self, *, with_data: bool = True) -> list[Path]:
        """Those that the study names, and that exist."""
        study = self.study
        named = [study.model.mesh] if isinstance(study.model.mesh, str | PathLike) else []
        named += [data.file for data in study.data if with_data and not data.table]
        named += [material.base for material in self.as_written.materials.values() if material.base]
        priors = [
            latest_result(study.locate(design.prior), ["fit"])
            for design in study.designs
            if design.prior
        ]
        return [path for path in (*map(study.locate, named), *priors) if path.is_file()]

    @property
    def files_read(self) -> list[Path]:
        """Those of the `named_files` that have been needed so far."""
        return self.named_files(with_data="records" in vars(self))

    def cases(self, plans: np.ndarray, parameters: np.ndarray | None = None) -> np.ndarray:
        """Join (..., parameter) and (..., variable), which broadcast, to (case, name)."""
        parts = [
            np.atleast_2d(self.nominal if parameters is None else parameters),
            np.atleast_2d(plans),
        ]
        shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        joined = np.concatenate(
            [np.broadcast_to(part, (*shape, part.shape[-1])) for part in parts], axis=-1
        )
        return joined.reshape(int(np.prod(shape)), len(self.names))

    def variables_of(self, plan: np.ndarray) -> dict[str, Any]:
        """A plan's values by name, with a programme's levels as a list. `plan_of` undoes it."""
        found: dict[str, Any] = {}
        for name, value in zip(self.study.variables, plan.tolist(), strict=True):
            programme, is_level, _ = name.partition("[")
            found[programme] = [*found.get(programme, ()), value] if is_level else value
        return found

    def values(self, cases: np.ndarray, times: np.ndarray) -> dict[str, np.ndarray]:
        """Names for `Expression.evaluate` that broadcast to (case, time), at the middle of the wall."""
        return {
            **dict(zip("xyz", self.section.points.mean(axis=0), strict=False)),
            **{name: cases[:, i, None] for i, name in enumerate(self.names)},
            **{name: np.interp(times, *self.records.series[name]) for name in self.signals},
            "t": times,
        }

    def when(self, t: float) -> str:
        """A time, for a message."""
        return f"t = {self.duration.unit.show(t, digits=3)}"

    def sensor_unit(self, sensor: Sensor) -> str | None:
        """The SI unit of a sensor's readings."""
        is_summed = sensor.on and sensor.field in self.flows
        unit = self.unit(
            sensor.field, summed_over=self.section.dim + self.turned_axes - 1 if is_summed else 0
        )
        if not unit or not sensor.cumulative:
            return unit
        return (
            unit[:-2]
            if unit.endswith("/s")
            else f"J{unit[1:]}"
            if unit.startswith("W")
            else f"({unit})*s"
        )

    @cached_property
    def flows(self) -> list[str]:
        """What a sensor on a boundary reads through all of it. Of anything else it reads the mean."""
        own = [self.physics.surface(field).flux for field in self.physics.fields]
        return own + ["water_flux", "run_off"] * self.can_saturate

    def unit(self, field: str, *, summed_over: int = 0) -> str | None:
        """The SI unit of a reading, after an integral over so many dimensions."""
        if field in self.physics.totals:
            return self.unit(
                self.physics.totals[field], summed_over=self.section.dim + self.turned_axes
            )
        units = {**_BOUNDARY_UNITS, **self.physics.units}
        unit = units.get(field) or (
            units.get(field[:-2]) if field[-2:] in ("_x", "_y", "_z") else None
        )
        if not unit or not summed_over:
            return unit
        for power in (2, 3):
            if f"/m^{power}" in unit:
                return unit.replace(f"/m^{power}", ("", "/m", "/m^2")[power - summed_over])
        return f"({unit})*m^{summed_over}"
