"""A whole study, from a file or from code."""

import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import PrivateAttr, ValidationError

from fem_oed.errors import InputError, at, listed
from fem_oed.io import WESTERN_CODE_PAGE, decode, parse_western_toml, read_bytes
from fem_oed.study.editing import change_key, copy_tables, set_value
from fem_oed.study.expression_keys import KeyedExpressions, keyed_expressions
from fem_oed.study.schema.base import explain
from fem_oed.study.schema.data import Weather
from fem_oed.study.schema.root import StudyTables
from fem_oed.study.schema.simulator import fill_in_wall_keys, names_a_simulator, refuse_wall_keys


class Study(StudyTables):
    """One experiment: a model, what is unknown about it, and what may be done to it.

    A study is immutable. `set`, `change` and `replace` return changed copies. Each key of a study
    file is an attribute, with its values in SI.

    Args:
        **tables: The keys and tables of a study file, as dictionaries and lists.

    Raises:
        InputError: If a key is unknown or missing, or has a wrong value.
    """

    _source: dict[str, Any] = PrivateAttr()
    _path: Path | None = PrivateAttr(None)
    _warnings: tuple[str, ...] = PrivateAttr(())
    _weather: dict[str, Weather] = PrivateAttr()

    def __init__(self, /, **tables: Any) -> None:
        prepared = copy_tables(tables)
        if names_a_simulator(prepared):
            refuse_wall_keys(prepared)
            fill_in_wall_keys(prepared)
        weather = _pop_weather(prepared.get("boundaries"))
        try:
            super().__init__(**prepared)
        except ValidationError as error:
            raise explain(error) from None
        self._source = copy_tables(tables)
        self._weather = weather

    @property
    def source(self) -> dict[str, Any]:
        """A copy of the tables as they were written."""
        return copy_tables(self._source)

    @property
    def weather(self) -> Mapping[str, Weather]:
        """The `weather` tables, by boundary. A boundary's other keys are in `boundaries`."""
        return dict(self._weather)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings from reading the study's file."""
        return self._warnings

    @property
    def label(self) -> str:
        """What messages call this study: the path of its file, or else "study"."""
        return str(self._path or "study")

    def locate(self, file: str | PathLike[str]) -> Path:
        """Return the path of a file that the study names, which is relative to the study's own."""
        path = Path(str(file).replace("\\", "/"))
        return self._path.parent / path if self._path else path

    def expressions(self) -> KeyedExpressions:
        """Yield every expression that describes the wall, as a pair of its key and itself."""
        return keyed_expressions(self)

    def set(self, /, **values: Any) -> "Study":
        """Return the study with some variables fixed, or some parameters' values replaced.

        Args:
            **values: By name, a number in SI or a quantity such as "20 degC". A programme takes
                one level for all its intervals, or a list with a level for each.

        Raises:
            InputError: If a name is unknown, or a value has the wrong dimension or is out of range.
        """
        source: dict[str, Any] = {"parameters": {}, "variables": {}} | self.source
        for name, given in values.items():
            with at(f"{self.label}: set {name}"):
                set_value(source, self, name, given)
        return self.replace(**source)

    def change(self, key: str, value: Any) -> "Study":
        """Return the study with one nested value changed.

        Args:
            key: Such as "model.layers[0].thickness". An entry of a list may also be given by its
                name, as in "sensors.probe.noise". A name with a dot in it needs double quotes.
            value: The new value, as it would be written in the file. None removes the key.

        Raises:
            InputError: If the key leads nowhere, or the changed study is not valid.
        """
        source = self.source
        with at(f"{self.label}: change {key}"):
            change_key(source, key, value)
        return self._rebuilt(source)

    def replace(self, **tables: Any) -> "Study":
        """Return the study with whole top-level keys or tables replaced.

        Args:
            **tables: As for `Study`. Nothing is kept of a table that is replaced.

        Raises:
            InputError: If the changed study is not valid.
        """
        return self._rebuilt(self._source | tables)

    def _rebuilt(self, tables: Mapping[str, Any]) -> "Study":
        """Build a study from other tables, as if they stood in this study's file."""
        with at(self.label):
            study = Study(**tables)
        study._path = self._path
        study._warnings = self._warnings
        return study


def _pop_weather(boundaries: Any) -> dict[str, Weather]:
    """Remove and return the `weather` tables, which leaves only expressions in the boundaries."""
    if not isinstance(boundaries, dict):
        return {}
    weather = {}
    for name, boundary in boundaries.items():
        if isinstance(boundary, dict) and "weather" in boundary:
            with at(f"boundaries.{name}.weather"):
                weather[name] = Weather.parse(boundary.pop("weather"))
    return weather


def load(path: str | PathLike[str]) -> Study:
    """Read a study file.

    The files that it names, such as its mesh and its data, are opened only when they are needed.

    Args:
        path: The TOML file. Paths inside it are relative to its folder.

    Returns:
        The study.

    Raises:
        InputError: If the file cannot be read, or is not a valid study.
    """
    with at(path):
        content = read_bytes(Path(path), megabytes=10)
        text, assumed_encoding = decode(content)
        try:
            if assumed_encoding:
                tables, accented_words = parse_western_toml(content)
            else:
                tables, accented_words = tomllib.loads(text), []
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(f"is not valid TOML: {error}") from None
        study = _from_tables(tables, is_encoding_assumed=bool(assumed_encoding))
    study._path = Path(path)
    if accented_words:
        study._warnings = (
            f"{path} is not Unicode, and is read as {WESTERN_CODE_PAGE}, "
            f"with {listed(accented_words, 3)}. Save it as UTF-8.",
        )
    return study


def _from_tables(tables: Mapping[str, Any], *, is_encoding_assumed: bool) -> Study:
    try:
        return Study(**tables)
    except InputError as error:
        # The message quotes what was refused. If that is not ASCII, it may have been misread.
        if is_encoding_assumed and not str(error).isascii():
            raise InputError(
                f"{error}. The file was read as {WESTERN_CODE_PAGE}; save it as UTF-8"
            ) from None
        raise
