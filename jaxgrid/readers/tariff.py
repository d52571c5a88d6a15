"""Put the keys of a tariff's file into the scenario's table `[utility]`."""

import json
from collections.abc import Mapping
from typing import Any

from ..errors import InputError, Notice, unknown, within
from ..quantities import joined
from ..scenario.inputs import TariffInput
from ..scenario.loading import validate
from ..scenario.several import is_named_list
from .documents import is_web_page
from .files import Files
from .urdb import Keys, Record

# The charges' keys, each with the key of its price and the plain key that says the same.
_CHARGES = {
    "energy_charge": ("price", "price"),
    "demand_charge": ("price_per_kw_month", "demand_charge_per_kw_month"),
}


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Refuse a field that has two values, of which JSON's parser would keep the last."""
    fields = dict(pairs)
    for name, value in pairs if len(fields) < len(pairs) else ():
        if fields[name] != value:
            raise InputError(f"the record has two values for {name!r:.40}; remove one")
    return fields


def _chosen_record(text: str, label: str | None) -> Mapping[str, Any]:
    if is_web_page(text):
        raise InputError("the file is a web page (HTML); download the record as JSON")
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats)
        if isinstance(content, str):  # a program saved the service's answer as one JSON text
            content = json.loads(content, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"this is no JSON ({error}); correct it there, or download the record as JSON"
        ) from None
    content = content.get("items", content) if isinstance(content, dict) else content
    records = content if isinstance(content, list) else [content]
    if not records or not all(isinstance(record, dict) for record in records):
        raise InputError("it holds no record of the Utility Rate Database; download one as JSON")
    labels = [str(record.get("label")) for record in records]
    if label is not None:
        if label not in labels:
            raise InputError(unknown("label", label, labels))
        return records[labels.index(label)]
    if len(records) > 1:
        raise InputError(f"it has {len(records)} records; choose a label among {joined(labels, 5)}")
    return records[0]


def _merged_charges(key: str, read: list[Keys], stated: object) -> list[Keys]:
    """The record's charges with the keys that the scenario sets in them, and its further ones."""
    if isinstance(stated, list | tuple) and is_named_list(stated):
        entries = list(stated)
    elif isinstance(stated, Mapping) and all(isinstance(keys, Mapping) for keys in stated.values()):
        entries = [{"name": name, **keys} for name, keys in stated.items()]  # as overrides arrive
    else:
        raise InputError(f"beside a tariff's file, each of these needs a name: [[utility.{key}]]")
    merged = []
    for charge in read:
        entry = next((entry for entry in entries if entry["name"] == charge["name"]), None)
        merged.append(charge | dict(entry or {}))
        if entry:
            entries.remove(entry)
    for entry in entries:
        if _CHARGES[key][0] not in entry:
            raise InputError(unknown("charge", entry["name"], [charge["name"] for charge in read]))
    return merged + entries


def _merged(read: Keys, stated: Mapping[str, Any]) -> Keys:
    taken = {*read, *(plain for key, (_, plain) in _CHARGES.items() if key in read)}
    taken -= {*_CHARGES, "ratchet"}  # a scenario may change the keys within these
    if clashes := [key for key in stated if key in taken]:
        raise InputError(
            f"the tariff's file already gives {joined(clashes)}; remove one of the two, or add a "
            "named energy_charge or demand_charge for a further price"
        )
    merged = read | dict(stated)
    if "ratchet" in read and isinstance(stated.get("ratchet"), Mapping):
        merged["ratchet"] = read["ratchet"] | dict(stated["ratchet"])
    for key in _CHARGES.keys() & read.keys() & stated.keys():
        with within(key):
            merged[key] = _merged_charges(key, read[key], stated[key])
    return merged


def with_tariff(tables: dict[str, Any], files: Files) -> dict[str, Any]:
    """Return the scenario with the keys that the file of `utility.tariff` gives, if it has one."""
    stated = tables.get("utility")
    if not isinstance(stated, Mapping) or "tariff" not in stated:
        return tables

    def warn(notice: Notice) -> None:
        files.warn(f"utility.tariff: {notice.cause}", notice.cure)

    with within("utility.tariff"):
        if not isinstance(stated["tariff"], Mapping):
            raise InputError('write it as { file = "..." }')
        source = validate(TariffInput, stated["tariff"])
        with within(source.file):
            record = Record(_chosen_record(files.text(source.file).content, source.label), warn)
            read = record.import_keys(stated)
            read |= record.export_keys(stated, can_export=stated.get("export_kw", 0) != 0)
    with within("utility"):
        merged = _merged(read, stated)
    record.warn_of_the_rest(merged)
    title = {"title": record.title} if record.title else {}
    return tables | {"utility": merged | {"tariff": title | dict(stated["tariff"])}}
