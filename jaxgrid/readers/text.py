"""From a file's bytes to text: packing, encodings and line ends."""

import codecs
import gzip
import io
import re
import zlib

from ..errors import InputError

MOST_BYTES = 1_000_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "gbk", "cp932", "cp949", "big5",
               "mac_roman", "cp850")  # fmt: skip
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook; save it as xlsx or CSV",
    b"\x1f\x8b": "compressed twice; unpack it",
    b"%PDF": "a PDF; save the table as CSV or xlsx",
}


def unpacked(content: bytes) -> bytes:
    if not content.startswith(b"\x1f\x8b"):
        return content
    parts = list[bytes]()
    try:
        with gzip.open(io.BytesIO(content)) as file:
            while part := file.read(MOST_BYTES // 100):
                if len(parts) == 100:
                    raise InputError(f"it unpacks to over {MOST_BYTES / 1e9:g} GB, the limit")
                parts.append(part)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"it is gzipped, but damaged: {error}") from None
    return b"".join(parts)


def _marked(content: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zeros of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    for first, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[first::2].count(0) > len(head) / 4 > 4 * head[1 - first :: 2].count(0):
            return encoding
    return None


def decode(content: bytes, encoding: str | None, holding: str) -> tuple[str, bool]:
    """The text with plain line ends, and whether its code page had to be guessed."""
    for start, what in _NOT_TEXT.items():
        if content.startswith(start):
            raise InputError(f"the file is {what}")
    known, guessed = _marked(content) or encoding, False
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise InputError(f'unknown encoding {known!r}; write it like "cp1251"') from None
    except UnicodeError:
        if known:
            raise InputError(f"the file is not {known} text; check encoding") from None
        # Numbers are the same in every code page. A name that is looked for settles the rest.
        head = content[:100_000]
        fits = [p for p in _CODE_PAGES if holding.lower() in head.decode(p, "replace").lower()]
        text = content.decode(fits[0] if fits else "cp1252", "replace")
        guessed = holding.isascii() or not fits
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("the file is not text; save it as CSV or xlsx")
    return re.sub(r"\r\r?\n|\r", "\n", text) if "\r" in text else text, guessed
