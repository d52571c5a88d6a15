"""Parse the XML of Green Button (NAESB's ESPI) into blocks of readings, each with its meaning.

The file is an Atom feed, whose entries are tied together by links: an IntervalBlock belongs to a
MeterReading, which has a ReadingType and belongs to a UsagePoint.
"""

import io
import re
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np

from ...errors import InputError
from ..safe_xml import closed_elements

MAX_CHARACTERS = 250_000_000
MAX_ELEMENTS = 5_000_000
AS_CSV = "download the readings again, or as CSV"
_KINDS = ("UsagePoint", "LocalTimeParameters", "MeterReading", "ReadingType", "IntervalBlock")
_READING_FIELDS = ("start", "duration", "value")
# Codes for a value that is estimated from another day or by a line, or that has failed a check.
_DOUBTFUL_QUALITIES = {"8", "9", "10", "estimated"}
_FORECAST_QUALITY = "12"

Fields = dict[str, str]
"""The texts within an element, by the names of their elements without any namespace."""


@dataclass(eq=False)
class Resource:
    """One of `_KINDS`, with the title and the links of its entry."""

    position: int  # among all resources of the file
    fields: Fields
    title: str = ""
    address: str = ""
    parent_address: str = ""
    related: list[str] = field(default_factory=list)
    readings: list[tuple[float, ...]] = field(default_factory=list)

    def containing_addresses(self) -> Iterator[str]:
        """Yield the resource's address and its parent's, and then ever shorter parts of them."""
        yield from filter(None, (self.address, self.parent_address))
        for address in (self.parent_address, self.address):
            while address := address[:500].rpartition("/")[0]:
                yield address


class Block(NamedTuple):
    """An IntervalBlock, and the resources that say what its readings mean."""

    readings: np.ndarray
    """A row for each reading: its start in Unix time, its seconds, its value, and 1 if the value is
    doubtful. What the file leaves out is NaN."""
    fields: Fields
    """The fields of the ReadingType, and those of the block."""
    meter_reading: Resource | None
    usage_point: Resource | None
    clock: Fields
    """The fields of the LocalTimeParameters."""


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _fields(element: Element) -> Fields:
    return {_name(inner): text for inner in element.iter() if (text := (inner.text or "").strip())}


def number(fields: Fields, name: str, default: float = np.nan) -> float:
    """Return a field that must be a finite number, if it is there."""
    if name not in fields:
        return default
    try:
        if abs(value := float(fields[name])) < 1e18:
            return value
    except ValueError:
        pass
    raise InputError(f"<{name}> holds {fields[name][:40]!r}, which is no number; {AS_CSV}")


def is_doubtful(quality: str) -> bool:
    return quality.lower() in _DOUBTFUL_QUALITIES


def _reading(element: Element) -> tuple[float, ...]:
    fields = _fields(element)
    start, seconds, value = (number(fields, name) for name in _READING_FIELDS)
    quality = fields.get("quality") or fields.get("readingQuality", "")
    return start, seconds, np.nan if quality == _FORECAST_QUALITY else value, is_doubtful(quality)


def _describe(resources: list[Resource], entry: Element) -> None:
    """Give the resources of one entry its title and its links."""
    links = defaultdict[str, list[str]](list)
    for link in entry.iterfind("{*}link"):
        links[link.get("rel", "")].append(link.get("href", "").strip().rstrip("/"))
    title = " ".join(entry.findtext("{*}title", "").split())
    for resource in resources:
        resource.title, resource.related = title, list(filter(None, links["related"]))
        resource.address, resource.parent_address = ([*links[rel], ""][0] for rel in ("self", "up"))


def _resources(text: str) -> dict[str, list[Resource]]:
    by_kind: dict[str, list[Resource]] = {kind: [] for kind in _KINDS}
    in_entry, readings = list[Resource](), list[tuple[float, ...]]()
    # The text is already decoded, so the encoding that the file declares no longer holds.
    content = re.sub(r"\A\s*<\?xml\s[^>]*>", "", text, count=1).encode()
    for position, element in enumerate(closed_elements(io.BytesIO(content), MAX_ELEMENTS)):
        if (name := _name(element)) == "IntervalReading":
            readings.append(_reading(element))
        elif name in by_kind:
            by_kind[name].append(resource := Resource(position, _fields(element)))
            in_entry.append(resource)
            if name == "IntervalBlock":
                resource.readings, readings = readings, []
        elif name == "entry":
            _describe(in_entry, element)
            in_entry = []
        else:
            continue
        element.clear()
    return by_kind


def _last_before(candidates: list[Resource], resource: Resource) -> Resource:
    """Return the last of the candidates that stands before a resource, or else the first."""
    count = bisect(candidates, resource.position, key=lambda candidate: candidate.position)
    return candidates[max(count - 1, 0)]


class _Index:
    """The resources of one kind, by the addresses that lead to them."""

    def __init__(self, resources: list[Resource]) -> None:
        self.resources = resources
        self._by_address = defaultdict[str, list[Resource]](list)
        self._by_related = defaultdict[str, list[Resource]](list)
        for resource in resources:
            self._by_address[resource.address].append(resource)
            for address in resource.related:
                self._by_related[address].append(resource)

    def named_by(self, resource: Resource | None) -> Resource | None:
        """Return the one to which a resource links, unless several have that address."""
        linked = (
            (self._by_address.get(address, []) for address in resource.related) if resource else ()
        )
        return next((named[0] for named in linked if len(named) == 1), None)

    def owner_of(self, resource: Resource) -> Resource | None:
        """Return the one that a resource belongs to, by the links or else by the file's order."""
        for address in resource.containing_addresses():
            if owners := self._by_address.get(address) or self._by_related.get(address):
                return _last_before(owners, resource)
        if not self.resources:
            return None
        return self.named_by(resource) or _last_before(self.resources, resource)


def _types_by_order(types: list[Resource], blocks: list[Resource]) -> list[Resource | None]:
    """Return each block's type, if every type stands before its blocks, or every type after."""
    if len({tuple(resource.fields.items()) for resource in types}) < 2:
        return [types[0] if types else None] * len(blocks)
    positions = [resource.position for resource in types]
    types_before = [bisect(positions, block.position) for block in blocks]
    first = min(types_before)
    if first > 1 or set(types_before) != set(range(first, first + len(types))):
        raise InputError(f"no link says which ReadingType its readings have; {AS_CSV}")
    return [types[count - first] for count in types_before]


def _refuse_too_large(text: str) -> None:
    cure = 'download shorter periods, and name them all, as in file = "meter/*.xml"'
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"its XML is larger than the limit of {MAX_CHARACTERS / 1e6:g} MB; {cure}")
    if text.count("</") + text.count("/>") > MAX_ELEMENTS:
        raise InputError(f"its XML has over {MAX_ELEMENTS:,} elements, the limit; {cure}")


def parse_blocks(text: str) -> list[Block]:
    """Return the blocks that have readings, in the file's order."""
    _refuse_too_large(text)
    try:
        resources = _resources(text)
    except ParseError as error:
        raise InputError(f"its XML is damaged or cut off ({error}); {AS_CSV}") from None
    points, clocks, meter_readings, types = (_Index(resources[kind]) for kind in _KINDS[:4])
    filled = [block for block in resources["IntervalBlock"] if block.readings]
    owners = [meter_readings.owner_of(block) for block in filled]
    block_types = [
        types.named_by(block) or types.named_by(owner)
        for block, owner in zip(filled, owners, strict=True)
    ]
    if None in block_types:
        by_order = _types_by_order(types.resources, filled)
        block_types = [linked or other for linked, other in zip(block_types, by_order, strict=True)]
    blocks = []
    for block, owner, reading_type in zip(filled, owners, block_types, strict=True):
        point = points.owner_of(owner or block)
        clock = clocks.named_by(point) or clocks.owner_of(block)
        fields = block.fields | (reading_type.fields if reading_type else {})
        readings = np.array(block.readings, float)
        blocks.append(Block(readings, fields, owner, point, clock.fields if clock else {}))
    return blocks
