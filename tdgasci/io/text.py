"""Text files as editors and shells save them."""

import codecs
import errno
import os
from pathlib import Path


def read_text(path: Path, most_bytes: int) -> str:
    """Return a file's text with Unix line ends. Raises OSError, or UnicodeError if it is not text."""
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size  # A pipe has none.
        if size > most_bytes or len(raw := file.read((size or most_bytes) + 1)) > most_bytes:
            raise OSError(errno.EFBIG, f"it is over the limit of {most_bytes // 10**6:,} MB")
    return _decode(raw).replace("\r\n", "\n").replace("\r", "\n")


def printable(text: str) -> str:
    """Return the text with escapes in place of anything that a terminal would act on."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _decode(raw: bytes) -> str:
    """Return the text in UTF-8, UTF-16, UTF-32 or Windows-1252.

    PowerShell's `>` writes UTF-16, and old editors Windows-1252.
    """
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
