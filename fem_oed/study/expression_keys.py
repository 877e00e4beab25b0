"""The expressions that describe a study's wall, each with the key under which it stands."""

from collections.abc import Iterator, Mapping
from typing import Literal, Self

from fem_oed.expressions import Expression
from fem_oed.study.schema.root import StudyTables

type KeyKind = Literal["layer", "material", "where", "boundary", "initial", "latent_heat"]


class ExpressionKey(str):
    """Where an expression stands. As a text it is what messages show, such as "boundaries.left.h".

    Attributes:
        kind: What the expression belongs to. "layer" includes sheets, and "where" is an entry of a
            material's `where`.
        name: The key within its own table, such as "h", "thickness" or "T".
        owner: The name of its material or boundary, or "" if it has none.
    """

    kind: KeyKind
    name: str
    owner: str

    def __new__(cls, text: str, kind: KeyKind, name: str, owner: str = "") -> Self:
        self = super().__new__(cls, text)
        self.kind = kind
        self.name = name
        self.owner = owner
        return self

    def __getnewargs__(self) -> tuple[str, ...]:  # type: ignore[override]
        """Let the key be copied, and sent to other ranks."""
        return str(self), self.kind, self.name, self.owner


type KeyedExpressions = Iterator[tuple[ExpressionKey, Expression]]


def keyed_expressions(study: StudyTables) -> KeyedExpressions:
    """Yield the expressions of the layers, materials, boundaries, initial state and latent heat."""
    yield from _of_layers(study)
    yield from _of_materials(study)
    yield from _of_boundaries(study)
    yield from _of_initial_state(study)
    if study.model.latent_heat:
        key = ExpressionKey("model.latent_heat", "latent_heat", "latent_heat")
        yield key, study.model.latent_heat


def _of_layers(study: StudyTables) -> KeyedExpressions:
    for i, layer in enumerate(study.model.layers or ()):
        for name, value in layer:
            if isinstance(value, Expression):
                yield ExpressionKey(f"model.layers[{i}].{name}", "layer", name), value


def _of_materials(study: StudyTables) -> KeyedExpressions:
    for owner, material in study.materials.items():
        for component in material.components:
            text = f"materials.{owner}.{component.label}"
            yield ExpressionKey(text, "material", component.key, owner), component.law
        for name, law in material.where.items():
            yield ExpressionKey(f"materials.{owner}.where.{name}", "where", name, owner), law


def _of_boundaries(study: StudyTables) -> KeyedExpressions:
    for owner, boundary in study.boundaries.items():
        for name, value in boundary.items():
            yield ExpressionKey(f"boundaries.{owner}.{name}", "boundary", name, owner), value


def _of_initial_state(study: StudyTables) -> KeyedExpressions:
    for name, given in (study.model.initial or {}).items():
        if isinstance(given, Mapping):
            for owner, value in given.items():
                yield ExpressionKey(f"model.initial.{name}[{owner}]", "initial", name, owner), value
        else:
            yield ExpressionKey(f"model.initial.{name}", "initial", name), given
