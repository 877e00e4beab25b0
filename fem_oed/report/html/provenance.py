"""What a page records of its inputs: the files that were read, and the study as TOML."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from fem_oed.problem import Problem
from fem_oed.report.text.section import Passage

_MAX_VALUE_LENGTH = 2000  # characters; a longer value, such as a large table, is cut short
_CHECKSUM_LENGTH = 12  # hexadecimal digits, which are enough to tell versions of a file apart
_TABLES_OF_TABLES = ("materials", "boundaries")  # written as [materials.NAME]


def files_passage(problems: Sequence[Problem]) -> Passage:
    """List the files that the studies read, each with its size, its date and a checksum."""
    rows = []
    paths = [path for problem in problems for path in problem.files_read]
    for path in dict.fromkeys(paths):
        content = path.read_bytes()
        changed = datetime.fromtimestamp(path.stat().st_mtime)
        rows.append(_file_row(path.name, content, f"{changed:%Y-%m-%d %H:%M}"))
    for problem in problems:
        for data in problem.study.data:
            if data.table:
                rows.append(_file_row("a table given in Python", data.table, ""))
    if not rows:
        return Passage("Files", ["No data file was read."])
    return Passage("Files", table=[["file", "bytes", "changed", "SHA-256 begins"], *rows])


def _file_row(name: str, content: bytes, changed: str) -> list[str]:
    checksum = hashlib.sha256(content).hexdigest()[:_CHECKSUM_LENGTH]
    return [name, f"{len(content):,}", changed, checksum]


def study_text(problem: Problem) -> str:
    """Return the study as TOML, as it was run: with whatever was set on the command line."""
    top_level_lines = []
    table_lines: list[str] = []
    for key, value in problem.study.source.items():
        if _is_table(value):
            table_lines += _table_lines(key, value)
        else:
            top_level_lines.append(_assignment(key, value))
    return "\n".join([*top_level_lines, *table_lines]).strip()


def _is_table(value: Any) -> bool:
    """Tell whether a value is a table or a list of tables, and is not empty."""
    entries = value if isinstance(value, list) else [value]
    return bool(value) and all(isinstance(entry, Mapping) for entry in entries)


def _table_lines(key: str, value: Any) -> Iterator[str]:
    if isinstance(value, list):
        headed_tables = [(f"[[{key}]]", table) for table in value]
    elif key in _TABLES_OF_TABLES:
        headed_tables = [(f"[{key}.{_toml_key(name)}]", table) for name, table in value.items()]
    else:
        headed_tables = [(f"[{key}]", value)]
    for heading, table in headed_tables:
        yield ""
        yield heading
        for name, entry in dict(table).items():
            yield _assignment(name, entry)


def _assignment(key: str, value: Any) -> str:
    text = '"(given in Python)"' if key == "table" else _toml_value(value)
    if len(text) > _MAX_VALUE_LENGTH:
        text = text[:_MAX_VALUE_LENGTH] + " …"
    return f"{_toml_key(key)} = {text}"


def _toml_key(name: str) -> str:
    is_bare = re.fullmatch(r"[\w-]+", str(name), re.ASCII)
    return name if is_bare else _toml_value(str(name))


def _toml_value(value: Any) -> str:
    """Write a value on one line. A class or a function is written as its name."""
    if isinstance(value, Mapping):
        entries = [f"{_toml_key(key)} = {_toml_value(entry)}" for key, entry in value.items()]
        return "{ " + ", ".join(entries) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml_value, value)) + "]"
    if type(value) in (bool, int, float):  # not their subclasses: a Quantity has a unit
        return json.dumps(value)
    text = getattr(value, "__name__", None) or str(value)
    return json.dumps(text, ensure_ascii=False)
