"""The tables `[model]` and `[materials.NAME]`."""

from collections.abc import Mapping
from numbers import Integral
from types import MappingProxyType
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PlainValidator,
    Tag,
    model_validator,
)

from fem_oed.errors import InputError, at
from fem_oed.expressions import (
    Expression,
    Quantity,
    is_quantity,
    parse_expression,
    parse_quantity,
    require_dimension,
)
from fem_oed.study.schema.base import LAYER_TAG, SHEET_TAG, Table, require_at_most_one
from fem_oed.study.schema.blocks import Blocks
from fem_oed.study.schema.laws import Component, Law, WrittenLaw, components_of
from fem_oed.study.schema.limits import MAX_LAYERS, MAX_UNKNOWNS, MAX_WHERE_ENTRIES
from fem_oed.study.schema.simulator import parse_simulator
from fem_oed.study.schema.values import (
    Count,
    FileName,
    Formula,
    Frozen,
    Name,
    Radius,
    UnitName,
    require_positive,
)


def _parse_thickness(value: Any) -> Quantity | Expression:
    if not is_quantity(value):
        return parse_expression(value)
    thickness = parse_quantity(value)
    require_dimension(thickness.unit, "m")
    return require_positive(thickness)


class Layer(Table):
    """One layer of a wall.

    Attributes:
        material: The name of one of the study's materials.
        thickness: A `Quantity`, or an `Expression` of parameters and variables, in m.
    """

    material: Name
    thickness: Annotated[Any, PlainValidator(_parse_thickness)]


class Sheet(Table):
    """An entry of `layers` that has no thickness: a contact, a cavity, a foil or a heater.

    Attributes:
        resistance: The thermal resistance, in m² K/W.
        sd: The thickness of still air that resists vapour as much, in m.
        heat_source: The power that it gives off, in W/m².
        heat_capacity: The heat that it stores, in J/m²/K.
    """

    resistance: Formula | None = None
    sd: Formula | None = None
    heat_source: Formula | None = None
    heat_capacity: Formula | None = None

    @property
    def laws(self) -> dict[str, Expression]:
        """The properties that are given, by their keys."""
        return {key: law for key, law in self if law is not None}


def _tag_of_layer(value: Any) -> str:
    """Tell a sheet from a layer. A table is a sheet if it has keys, and none is a layer's."""
    if isinstance(value, Sheet):
        return SHEET_TAG
    if isinstance(value, Mapping) and value and value.keys().isdisjoint(Layer.model_fields):
        return SHEET_TAG
    return LAYER_TAG


def _parse_initial_value(value: Any) -> Expression | Mapping[str, Expression]:
    if not isinstance(value, Mapping):
        return parse_expression(value)
    by_material = {}
    for material, entry in value.items():
        with at(material):
            by_material[str(material)] = parse_expression(entry)
    return MappingProxyType(by_material)


def _steady_as_none(value: Any) -> Any:
    return None if value == "steady" else value


LayerOrSheet = Annotated[
    Annotated[Layer, Tag(LAYER_TAG)] | Annotated[Sheet, Tag(SHEET_TAG)],
    Discriminator(_tag_of_layer),
]
Layers = Annotated[tuple[LayerOrSheet, ...], Field(min_length=1, max_length=MAX_LAYERS)]

InitialValue = Annotated[Any, PlainValidator(_parse_initial_value)]
"""An expression, or a table with one for each material."""


def _parse_tags(value: Any) -> tuple[str, ...]:
    tags = value if isinstance(value, list | tuple) else [value]
    are_valid = all(isinstance(tag, Integral | str) and not isinstance(tag, bool) for tag in tags)
    if not (tags and are_valid):
        raise InputError(f"expected a tag's number, or a list of them, got {value!r:.60}")
    return tuple(str(tag) for tag in tags)


Tags = Annotated[tuple[str, ...], PlainValidator(_parse_tags)]
"""One or more groups of a mesh, each by its number or by the name that the mesh gives it."""


class MeshTags(Table):
    """Names for the numbered groups of a mesh. Cells and facets are numbered apart.

    Attributes:
        materials: The tags of each material's cells.
        boundaries: The tags of each boundary's facets.
    """

    materials: Frozen[Tags] = {}
    boundaries: Frozen[Tags] = {}


class Model(Table):
    """What gives the readings: a physics on a geometry, or else the user's own simulator.

    Attributes:
        physics: A built-in physics' name, "file.py:Class", or a `Physics` or its class.
        simulator: A function or "file.py:function". Of the other keys, it uses only `tolerance`.
        layers: The layers and sheets of a one-dimensional wall, from x = 0.
        geometry: The symmetry of the wall.
        inner_radius: Where the first layer of a cylinder or a sphere starts, in m.
        blocks: In place of `layers`, the boxes of material and air of a 2-D or 3-D detail.
        max_unknowns: The most unknowns of the mesh that is made from the blocks.
        mesh: In place of `layers`, a Gmsh or XDMF file, a list of XDMF files, or a `Section`.
        mesh_unit: The unit of length of the mesh's files.
        mesh_tags: Names for the mesh's numbered groups.
        initial: The initial values by field, or None for a steady start.
        latent_heat: The heat of evaporation, in J/kg, if not that of the physics.
        tolerance: The relative error that is allowed in the Fisher matrix.
        degree: The degree of the elements on a mesh.
        spatial_error: Whether an answer on a mesh comes with an estimate of its error in space.
        solver: Which implementation solves the equations.
        petsc: Options for PETSc.
    """

    physics: Any
    simulator: Annotated[Any, AfterValidator(parse_simulator)] = None
    layers: Layers | None = None
    geometry: Literal["plane", "cylinder", "sphere"] = "plane"
    inner_radius: Radius | None = None
    blocks: Blocks | None = None
    max_unknowns: Annotated[Count, Field(le=MAX_UNKNOWNS)] | None = None
    mesh: Any = None
    mesh_unit: UnitName | None = None
    mesh_tags: MeshTags | None = None
    initial: Annotated[Frozen[InitialValue] | None, BeforeValidator(_steady_as_none)]
    latent_heat: Formula | None = None
    tolerance: Annotated[float, Field(strict=True, ge=1e-7, le=0.1)] = 1e-3
    degree: Annotated[Count, Field(le=3)] | None = None
    spatial_error: Annotated[bool, Field(strict=True)] = True
    solver: Literal["auto", "kernel", "reduced", "dolfinx"] = "auto"
    petsc: Frozen[str | bool | int | float] = {}

    @model_validator(mode="before")
    @classmethod
    def _require_initial_table(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and "initial" in value:
            initial = value["initial"]
            if not isinstance(initial, Mapping) and initial != "steady":
                raise InputError(
                    'initial: expected "steady" or a table such as { T = "20 degC" }, '
                    f"got {initial!r}"
                )
        return value

    @model_validator(mode="after")
    def _check_geometry(self) -> Self:
        if self.simulator is not None:
            return self
        require_at_most_one(self, "layers", "blocks", "mesh")
        if self.layers is None and self.blocks is None and self.mesh is None:
            raise InputError('needs "layers" or "mesh", or "blocks" for a 2-D or 3-D detail')
        if self.blocks and self.mesh_unit:
            raise InputError('mesh_unit: goes with "mesh"; write the blocks\' units, as in "20 mm"')
        if self.max_unknowns and not self.blocks:
            raise InputError('max_unknowns: goes with "blocks", whose mesh it limits')
        if self.layers and (self.mesh_unit or self.degree):
            raise InputError('"mesh_unit" and "degree" go with "mesh", not with "layers"')
        if self.mesh_tags is not None and self.mesh is None:
            raise InputError('mesh_tags: goes with "mesh", whose groups it names')
        if self.layers and "spatial_error" in self.model_fields_set:
            raise InputError('spatial_error: goes with a mesh; in "layers" the tolerance covers it')
        if self.layers and not any(isinstance(layer, Layer) for layer in self.layers):
            raise InputError("layers: needs a layer of some material beside the sheets")
        if self.inner_radius is not None and (self.geometry == "plane" or not self.layers):
            raise InputError('inner_radius: goes with "layers" of a "cylinder" or a "sphere"')
        if self.solver == "kernel" and not self.layers:
            raise InputError('solver: "kernel" solves "layers" only; a mesh takes "dolfinx"')
        if self.solver == "reduced" and self.layers:
            raise InputError('solver: "reduced" solves a mesh only; "layers" take "kernel"')
        return self


class Material(Table):
    """A material's laws. The physics says which there are, so the schema accepts any key.

    Attributes:
        where: Named expressions that the laws may use.
        base: A bundled material or a DELPHIN file that supplies the other laws. Its key is `from`.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, WrittenLaw]

    where: Annotated[Frozen[Formula], Field(max_length=MAX_WHERE_ENTRIES)] = {}
    base: FileName | None = Field(None, alias="from")

    @property
    def laws(self) -> dict[str, Law]:
        """The properties that are given, by their keys."""
        return dict(self.__pydantic_extra__)

    @property
    def components(self) -> list[Component]:
        """Every expression of the laws. A law that differs by axis has one for each axis."""
        return [each for key, law in self.laws.items() for each in components_of(key, law)]
