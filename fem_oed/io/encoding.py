"""Read a user's file as text, whatever its encoding and line ends."""

import codecs
import re
from pathlib import Path

from fem_oed.errors import InputError

WESTERN_CODE_PAGE = "cp1252"
END_PADDING = "\x1a\0"  # DOS's end-of-file mark, and the zeros of a preallocated file

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF16_SAMPLE_BYTES = 2000
_CODE_PAGE_SAMPLE_BYTES = 20_000
_UNDECODABLE = "\ufffd"
# Western European text has single accents. A run of them is another alphabet, wrongly decoded.
_NON_ASCII_RUN = re.compile(r"[^\x00-\x7f]{3}")


def read_bytes(path: Path, megabytes: int) -> bytes:
    """Return the content of a file.

    Args:
        path: The file.
        megabytes: The largest size that is accepted.

    Raises:
        InputError: The file cannot be read or is too large. The message leaves out the path.
    """
    limit = megabytes * 10**6
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(content) > limit:
        raise InputError(f"is larger than the limit of {megabytes} MB")
    return content


def decode(content: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """Turn the content of a file into text.

    Args:
        content: The bytes of the file.
        encoding: The name of a Python codec. By default it is detected.

    Returns:
        The text with Unix line ends, and the code page that was guessed. The latter is None if the
        file is Unicode or the encoding was given.

    Raises:
        InputError: The encoding is unknown or does not fit, or the file is binary.
    """
    guessed = None
    encoding = encoding or _unicode_encoding(content)
    if encoding is None:
        encoding = guessed = _guess_code_page(content)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f'unknown encoding "{encoding}"') from None
    except UnicodeError as error:
        raise InputError(f"is not valid {encoding} text ({error})") from None
    text = text.lstrip("\ufeff").rstrip(END_PADDING)
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    if "\0" in text:
        raise InputError("is not a text file")
    return text, guessed


def _unicode_encoding(content: bytes) -> str | None:
    """Return the form of Unicode that the content is in, or None if it is in none."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows by the zero in every other byte of its ASCII characters.
    head = content[:_UTF16_SAMPLE_BYTES]
    for high_bytes, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if high_bytes.count(0) > len(head) / 4:
            return encoding
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _guess_code_page(content: bytes) -> str:
    """Guess the code page of content that is not Unicode.

    A few degree signs are too little for a statistical guess, so Western European is tried first.
    """
    western = content.decode(WESTERN_CODE_PAGE, errors="replace")
    has_other_alphabet = _NON_ASCII_RUN.search(western[:_CODE_PAGE_SAMPLE_BYTES])
    if _UNDECODABLE not in western and not has_other_alphabet:
        return WESTERN_CODE_PAGE

    from charset_normalizer import from_bytes

    best = from_bytes(content).best()
    return best.encoding if best else "latin-1"
