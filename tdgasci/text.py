"""Text files as editors and shells save them."""

import codecs
from pathlib import Path


def read_text(path: Path) -> str:
    """The text with Unix line ends. Raises OSError, or UnicodeError if it is not text."""
    return _decode(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes) -> str:
    """PowerShell's `>` writes UTF-16, and old editors Windows-1252."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252")
