"""What the tables of a study share: immutability, strict keys, and errors in plain words."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from fem_oed.errors import InputError, unknown

# The tags of the two kinds of entry in `layers`. Pydantic puts them into an error's location.
LAYER_TAG = "(layer)"
SHEET_TAG = "(sheet)"


class Table(BaseModel):
    """An immutable TOML table, in which an unknown key is an error."""

    # Building the validators on first use keeps the import quick.
    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )

    @classmethod
    def parse(cls, value: Any) -> Self:
        """Build the table from what the user wrote, or raise an `InputError` that says why not."""
        try:
            return cls.model_validate(value)
        except ValidationError as error:
            raise explain(error) from None

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        """Expand a plain value into the table that it stands for, if a subclass allows one."""
        return value

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, value: Any) -> Any:
        """Refuse an unknown key before Pydantic does, so as to suggest the nearest known one."""
        value = cls.shorthand(value)
        if isinstance(value, Mapping) and cls.model_config["extra"] == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in value:
                if key not in known:
                    raise unknown("key", str(key), known)
        return value


def require_at_most_one(table: Table, *keys: str) -> None:
    """Refuse a table that has more than one of some keys."""
    given = [key for key in keys if getattr(table, key) is not None]
    if len(given) > 1:
        raise InputError(f'give either "{given[0]}" or "{given[1]}", not both')


def explain(error: ValidationError) -> InputError:
    """Reword Pydantic's first error as a key and a cause, in the terms of a study file."""
    first = error.errors()[0]
    key = _key_at(first["loc"])
    cause = _cause_of(first)
    return InputError(f"{key}: {cause}" if key else cause)


def _key_at(location: tuple[int | str, ...]) -> str:
    """Write a location such as ("sensors", 0, "noise") as "sensors[0].noise"."""
    key = ""
    for part in location:
        if isinstance(part, int):
            key += f"[{part}]"
        elif part not in (LAYER_TAG, SHEET_TAG):
            key += f".{part}"
    return key.lstrip(".")


def _cause_of(details: Mapping[str, Any]) -> str:
    got = f"got {details['input']!r:.60}"
    match details["type"]:
        case "missing":
            return "is missing"
        case "value_error":  # raised by one of the validators in this package
            return str(details["ctx"]["error"])
        case "tuple_type":
            return f"expected a list (for a list of tables, write the heading as [[name]]), {got}"
        case "model_type" | "dict_type":
            return f"expected a table, {got}"
        case "too_short":
            return "has too few entries"
    message = details["msg"].replace("Input should be", "expected").replace("Tuple", "the list")
    return f"{message}, {got}"
