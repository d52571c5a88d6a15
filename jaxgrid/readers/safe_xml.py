"""Parse XML piece by piece, without entities and within limits on its size and depth."""

import re
from collections.abc import Iterator
from typing import IO, Any
from xml.etree.ElementTree import Element, TreeBuilder, XMLPullParser

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from ..errors import InputError

MAX_DEPTH = 50
_PIECE_BYTES = 16_000
_MAX_TEXT_BYTES = 250_000
# The parser copies a namespace into every name, so a long one takes much time and memory.
_LONG_NAMESPACE = re.compile(rb"""xmlns[^=<]{0,99}=\s*("[^"]{999}|'[^']{999})""")


def _refusal(cause: str) -> InputError:
    return InputError(f"its XML {cause}; export the table as CSV")


def closed_elements(file: IO[bytes], max_elements: int) -> Iterator[Element]:
    """Yield each element when its end is read, so the root comes last.

    Only a DOCTYPE can declare entities or refer to other files, and it stands before the first
    element. So defusedxml reads ahead until then, and the standard parser, which is faster, does
    the rest.

    Args:
        file: The document. If it is not well formed, `ParseError` is raised.
        max_elements: The most elements that the document may have.
    """
    guard = DefusedXMLParser(target=TreeBuilder(), forbid_dtd=True)
    parser: Any = XMLPullParser(("start", "end"))
    depth = count = bytes_without_element = 0
    previous = b""
    while piece := file.read(_PIECE_BYTES):
        if _LONG_NAMESPACE.search(previous[-1200:] + piece):
            raise _refusal("has a namespace of 1,000 characters or more")
        if not count:
            try:
                guard.feed(piece)
            except DefusedXmlException:
                raise _refusal("has a DOCTYPE or entities, which are not read for safety") from None
        parser.feed(previous := piece)
        bytes_without_element += len(piece)
        for event, element in parser.read_events():
            if event == "end":
                depth -= 1
                yield element
            elif (depth := depth + 1) > MAX_DEPTH:
                raise _refusal(f"is nested more than {MAX_DEPTH} deep")
            else:
                count, bytes_without_element = count + 1, 0
        if count > max_elements:
            raise _refusal(f"has over {max_elements:,} elements")
        if bytes_without_element > _MAX_TEXT_BYTES:
            raise _refusal(f"has a text or a tag of over {_MAX_TEXT_BYTES:,} bytes")
    parser.close()
