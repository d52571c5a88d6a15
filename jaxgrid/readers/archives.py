"""Take one file out of a zip archive, as which many portals deliver their downloads."""

import io
import re
import zipfile

from ..errors import InputError, unknown
from .text import MAX_BYTES

ZIP_SIGNATURE = b"PK\x03\x04"
_MAX_MEMBERS_LISTED = 24
# A workbook, or another document of an office program, is an archive with one of these.
_OFFICE_MEMBERS = {"[Content_Types].xml", "_rels/.rels", "mimetype"}
# Folders, hidden files, and the notes and style sheets that come with the data.
_NO_DATA = re.compile(
    r"(?i)/$|(^|/)(\.[^./]|__MACOSX/|read_?me|licen[cs]e|metadat(a|en)[_.])|"
    r"\.(xslt?|xsd|css|html?|pdf|md|png|jpg)$"
)


def _choose(names: list[str], sheet: str | None) -> str:
    if sheet in names:
        return str(sheet)
    candidates = [name for name in names if not _NO_DATA.search(name)]
    if not candidates:
        raise InputError("the archive holds no table; download the data as CSV or xlsx")
    if len(candidates) == 1 and (sheet is None or candidates[0].lower().endswith(".xlsx")):
        return candidates[0]
    if sheet is not None:
        raise InputError(unknown("sheet", sheet, candidates))
    listed = ", ".join(map(repr, candidates[:_MAX_MEMBERS_LISTED]))
    raise InputError(f"the archive holds several files; unpack it, or set sheet = one of {listed}")


def unzip(content: bytes, sheet: str | None) -> tuple[bytes, str | None]:
    """Return an archive's file of data, and `sheet` unless that was the file's name.

    A workbook, and any content that is no archive, is returned as it is.
    """
    if not content.startswith(ZIP_SIGNATURE):
        return content, sheet
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if _OFFICE_MEMBERS & set(names := archive.namelist()):
                return content, sheet
            member = archive.getinfo(name := _choose(names, sheet))
            if member.file_size > MAX_BYTES:
                raise InputError(
                    f"it unpacks to over {MAX_BYTES / 1e9:g} GB, the limit; keep only the columns "
                    "and years that are needed"
                )
            if member.flag_bits & 1:
                raise InputError("the archive has a password; unpack it")
            with archive.open(member) as file:
                return file.read(member.file_size), None if name == sheet else sheet
    except InputError:
        raise
    except Exception:  # a damaged archive can fail in any decompressor
        raise InputError(
            "the file is a damaged archive, and no sound xlsx workbook; download or save it again"
        ) from None
