"""What a page records of where its result came from."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from fem_oed.problem import Problem
from fem_oed.report.text.section import Passage

_LONGEST_VALUE = 2000  # characters
_DIGEST_LENGTH = 12


def files(problems: Sequence[Problem]) -> Passage:
    """Those that the studies read, each with enough to tell it from another version."""
    table = [["file", "bytes", "changed", "SHA-256 begins"]]
    for path in dict.fromkeys(path for problem in problems for path in problem.files_read):
        content, changed = path.read_bytes(), datetime.fromtimestamp(path.stat().st_mtime)
        table.append(
            [path.name, f"{len(content):,}", f"{changed:%Y-%m-%d %H:%M}", _digest(content)]
        )
    for content in (
        data.table for problem in problems for data in problem.study.data if data.table
    ):
        table.append(["a table given in Python", f"{len(content):,}", "", _digest(content)])
    return (
        Passage("Files", table=table) if table[1:] else Passage("Files", ["No data file was read."])
    )


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGEST_LENGTH]


def study_text(problem: Problem) -> str:
    """The study as it was run, with whatever was set on the command line, laid out like its file."""
    source = problem.study.source
    plain = [_line(key, value) for key, value in source.items() if not _is_table(value)]
    tables = (
        line for key, value in source.items() if _is_table(value) for line in _table(key, value)
    )
    return "\n".join([*plain, *tables]).strip()


def _is_table(value: Any) -> bool:
    return bool(value) and all(
        isinstance(each, Mapping) for each in (value if isinstance(value, list) else [value])
    )


def _table(key: str, value: Any) -> Iterator[str]:
    if isinstance(value, list):
        headed = [(f"[[{key}]]", entry) for entry in value]
    elif key in ("materials", "boundaries"):
        headed = [(f"[{key}.{_key(name)}]", entry) for name, entry in value.items()]
    else:
        headed = [(f"[{key}]", value)]
    for heading, entry in headed:
        yield from ("", heading, *(_line(name, each) for name, each in dict(entry).items()))


def _line(key: str, value: Any) -> str:
    text = '"(given in Python)"' if key == "table" else _inline(value)
    return f"{_key(key)} = {text[:_LONGEST_VALUE]}" + " …" * (len(text) > _LONGEST_VALUE)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", str(name), re.ASCII) else _inline(str(name))


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return (
            "{ " + ", ".join(f"{_key(key)} = {_inline(each)}" for key, each in value.items()) + " }"
        )
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if type(value) in (bool, int, float):
        return json.dumps(value)
    return json.dumps(getattr(value, "__name__", None) or str(value), ensure_ascii=False)
