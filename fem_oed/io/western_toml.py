"""Parse a study file that is not Unicode.

A study has too little text for a statistical guess at its code page. So it is read as Western
European, and accepted only if its accents then make sense in one language.
"""

import re
import tomllib
from typing import Any

from fem_oed.errors import InputError
from fem_oed.io.encoding import END_PADDING, WESTERN_CODE_PAGE

_ACCENTS_BY_LANGUAGE = {
    "German": "[äöüßé]",
    "French": "[àâçéèêëîïôûùœ]",
    "Spanish": "[áéíóúñü¿¡]",
    "Portuguese": "[áàâãçéêíóôõú]",
    "Scandinavian": "[åäöæøé]",
    "Italian": r"[àèéìòù](?!\w)",  # only at the end of a word
}
# Three accents in a row, or a word of two accents alone, are letters of another alphabet.
_OTHER_ALPHABET = re.compile(r"[^ -~]{3}|(?<!\w)[^ -~]{2}(?!\w)")

_PUNCTUATION = "[°–—‘’“”„«»\u00a0·]"
# Within a word, the byte of a symbol such as ³ is a letter of another alphabet.
_SYMBOL_OUTSIDE_A_WORD = "(?<![a-zA-Z]{2})[º²³µ×±§‰€](?![a-z]{2})"
_POWER_OF_A_LENGTH = "(?<=[ck]m)[²³]"
_SYMBOL = re.compile(f"{_PUNCTUATION}|{_SYMBOL_OUTSIDE_A_WORD}|{_POWER_OF_A_LENGTH}")


def parse_western_toml(content: bytes) -> tuple[dict[str, Any], list[str]]:
    """Parse TOML that is in the Western European code page.

    Args:
        content: The bytes of the file.

    Returns:
        The TOML tables, and the words with accents in their keys and values.

    Raises:
        InputError: The TOML is invalid, or its accents suggest another code page.
    """
    text = content.decode(WESTERN_CODE_PAGE, errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip(END_PADDING)
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"is not valid TOML: {error}. Nor is it Unicode; save it as UTF-8"
        ) from None
    accented = [word for word in _words(tables) if not _without_symbols(word).isascii()]
    if not _is_one_western_language(accented):
        raise InputError(
            f"line {_line_of(accented[0], text)}: the file is not Unicode, "
            "and its code page cannot be told; save it as UTF-8"
        )
    return tables, accented


def _is_one_western_language(words: list[str]) -> bool:
    letters = _without_symbols(" ".join(words)).lower()
    if _OTHER_ALPHABET.search(letters):
        return False
    return any(re.sub(accent, "", letters).isascii() for accent in _ACCENTS_BY_LANGUAGE.values())


def _without_symbols(text: str) -> str:
    return _SYMBOL.sub(" ", text)


def _words(value: Any) -> list[str]:
    """Return the words of all keys and strings in parsed TOML. Comments do not count."""
    if isinstance(value, str):
        return value.split(" ")
    if isinstance(value, dict):
        return _words([*value.keys(), *value.values()])
    if isinstance(value, list):
        return [word for entry in value for word in _words(entry)]
    return []


def _line_of(word: str, text: str) -> int:
    """Return the first line that holds the word, or 1 if the file spells it with escapes."""
    for number, line in enumerate(text.split("\n"), 1):
        if word in line:
            return number
    return 1
