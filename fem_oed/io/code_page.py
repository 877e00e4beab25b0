"""A study file that is not Unicode. Its names are too short for a statistical guess at their language."""

import re
import tomllib
from typing import Any

from fem_oed.errors import InputError

WESTERN = "cp1252"
_SYMBOLS = "º²³µ×±§‰€"
_PUNCTUATION = "°–—‘’“”„«»\u00a0"
_ALPHABETS = ("äöüßé", "àâçéèêëîïôûùœ", "áéíóúñü¿¡", "áàâãçéêíóôõú", "åäöæøé")
_ITALIAN = r"[àèéìòù](?!\w)"


def western_tables(content: bytes) -> tuple[dict[str, Any], list[str]]:
    """The tables, if all their text makes sense in one Western European language; and its words with accents."""
    text = (
        content.decode(WESTERN, errors="replace")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
        .rstrip("\x1a\0")
    )
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"is not valid TOML: {error}. Nor is it Unicode; save it as UTF-8"
        ) from None
    words = [word for word in _texts(tables) if not _without_symbols(word).isascii()]
    rest = _without_symbols(" ".join(words)).lower()
    is_one_language = any(
        re.sub(pattern, "", rest).isascii()
        for pattern in (*map("[{}]".format, _ALPHABETS), _ITALIAN)
    )
    if not is_one_language or re.search(r"[^ -~]{3}|(?<!\w)[^ -~]{2}(?!\w)", rest):
        line = next((i for i, line in enumerate(text.split("\n"), 1) if words[0] in line), 1)
        raise InputError(
            f"line {line}: the file is not Unicode, and its code page cannot be told; save it as UTF-8"
        )
    return tables, words


def _without_symbols(text: str) -> str:
    """Within a word, the byte of a symbol such as ³ is a letter of another alphabet."""
    return re.sub(
        f"[{_PUNCTUATION}]|(?<![a-zA-Z]{{2}})[{_SYMBOLS}](?![a-z]{{2}})|(?<=[ck]m)[²³]|·", " ", text
    )


def _texts(value: Any) -> list[str]:
    """The words of all keys and values. Comments do not count."""
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list):
        return [word for entry in value for word in _texts(entry)]
    return value.split(" ") if isinstance(value, str) else []
