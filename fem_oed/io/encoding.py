"""Read a user's file as text, however it was saved."""

import codecs
from pathlib import Path

from fem_oed.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, megabytes: int) -> bytes:
    """The file's content, unless it is larger than `megabytes`."""
    try:
        with path.open("rb") as file:
            content = file.read(megabytes * 10**6 + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(content) > megabytes * 10**6:
        raise InputError(f"is larger than the limit of {megabytes} MB")
    return content


def decode(content: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text with Unix line ends, and the code page if one had to be assumed."""
    assumed = None
    encoding = encoding or _unicode_form(content)
    if encoding is None:
        assumed = encoding = _code_page(content)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f'unknown encoding "{encoding}"') from None
    except UnicodeError as error:
        raise InputError(f"is not valid {encoding} text ({error})") from None
    text = (
        text.lstrip("\ufeff")
        .rstrip("\x1a\0")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )
    if "\0" in text:
        raise InputError("is not a text file")
    return text, assumed


def _unicode_form(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 4:
            return encoding
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _code_page(content: bytes) -> str:
    """A few degree signs are too little for a statistical guess, so Western European is tried first."""
    western = content.decode("cp1252", errors="replace")
    foreign = [not letter.isascii() for letter in western[:20000]]
    if "\ufffd" not in western and not any(
        map(all, zip(foreign, foreign[1:], foreign[2:], strict=False))
    ):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(content).best()
    return best.encoding if best else "latin-1"
