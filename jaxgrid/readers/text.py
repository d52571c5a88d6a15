"""Turn a file's bytes into text: gzip, encodings and line ends."""

import codecs
import gzip
import io
import re
import zlib
from typing import NamedTuple

from ..errors import InputError

MAX_BYTES = 1_000_000_000
_GZIP_SIGNATURE = b"\x1f\x8b"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "gbk", "cp932", "cp949", "big5",
               "mac_roman", "cp850")  # fmt: skip
_BINARY_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook; save it as xlsx or CSV",
    _GZIP_SIGNATURE: "compressed twice; unpack it",
    b"%PDF": "a PDF; save the table as CSV or xlsx",
    b"\x89HDF": "HDF5 or NetCDF; download the data as CSV",
    b"CDF\x01": "NetCDF; download the data as CSV",
    b"CDF\x02": "NetCDF; download the data as CSV",
    b"7z\xbc\xaf": "a 7z archive; unpack it",
    b"Rar!\x1a": "a RAR archive; unpack it",
    b"\xfd7zXZ": "an xz archive; unpack it",
}


class Text(NamedTuple):
    """The content of a file, with "\\n" at the end of each line."""

    content: str
    encoding_guessed: bool = False


def decompress(content: bytes) -> bytes:
    """Unpack gzipped bytes, up to `MAX_BYTES`. Other bytes are returned as they are."""
    if not content.startswith(_GZIP_SIGNATURE):
        return content
    chunks = list[bytes]()
    try:
        with gzip.open(io.BytesIO(content)) as file:
            while chunk := file.read(MAX_BYTES // 100):
                if len(chunks) == 100:
                    raise InputError(
                        f"it unpacks to over {MAX_BYTES / 1e9:g} GB, the limit; keep only the "
                        "columns and years that are needed"
                    )
                chunks.append(chunk)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"it is gzipped, but damaged ({error}); download or pack it again"
        ) from None
    return b"".join(chunks)


def _evident_encoding(content: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or the zero bytes of UTF-16 do."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    for high_byte, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[high_byte::2].count(0) > len(head) / 4 > 4 * head[1 - high_byte :: 2].count(0):
            return encoding
    return None


def decode(content: bytes, encoding: str | None, expected_word: str) -> Text:
    """Decode a text file. `expected_word`, such as a column's name, helps to find its code page."""
    for signature, description in _BINARY_SIGNATURES.items():
        if content.startswith(signature):
            raise InputError(f"the file is {description}")
    encoding, guessed = _evident_encoding(content) or encoding, False
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f'unknown encoding {encoding!r}; write it like "cp1251"') from None
    except UnicodeError:
        if encoding:
            raise InputError(
                f"the file is not {encoding} text; correct or remove encoding, or save it as UTF-8"
            ) from None
        # Numbers are the same in every code page, so only the expected word can tell them apart.
        head, word = content[:100_000], expected_word.lower()
        pages = [page for page in _CODE_PAGES if word in head.decode(page, "replace").lower()]
        text = content.decode(pages[0] if pages else "cp1252", "replace")
        guessed = expected_word.isascii() or not pages
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("the file is not text; save it as CSV or xlsx")
    if "\r" in text:
        text = re.sub(r"\r\r?\n|\r", "\n", text)
    return Text(_without_fence(text), guessed)


def _without_fence(text: str) -> str:
    """Empty the two lines of ``` that enclose a text which was copied from a page of Markdown."""
    if not text[:100].lstrip().startswith("```") or text.count("```") != 2:
        return text
    return re.sub(r"(?m)^```\w*$", "", text) if text[-100:].rstrip().endswith("```") else text
