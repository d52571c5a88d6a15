"""The scenario of a stored run, and its files."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import examples
from ..errors import InputError
from ..scenario.loading import copy_tree, override
from ..scenario.tables import flattened
from .files import Files
from .scenario import locate


def stored_scenario(record: Mapping[str, Any], run: Path) -> tuple[dict[str, Any], Files]:
    """Its files are looked for where they were, beside the run, and in the working folder."""
    source = record.get("source", {})
    if source.get("scenario"):
        tree = copy_tree(source["scenario"])
    else:  # what was left to a default is left to it again
        tree = copy_tree(record["scenario"])
        for path in record.get("defaults", ()):
            with suppress(InputError):
                override(tree, {path: None})
    hashes = dict(record["input_hashes"])
    # Records without a source have only a hash of the values that stood in the scenario.
    listed = any(key.endswith(".values") for key, _ in flattened(tree)) and not source
    if listed or (source and not source["scenario"]):
        raise InputError(
            "its scenario held arrays, which this run doesn't keep; load the scenario itself, and "
            "set the sizes of a row of the front"
        )
    sources = source.get("files", hashes)
    names = [name for name in sources if not name.endswith(".toml")]
    places = [Files(own) for own in (run / source.get("folder", ".."), run.parent, Path.cwd())]
    for name in examples.EXAMPLES:
        if f"{name}.toml" in hashes:
            path, borrowed = locate(name)
            places.append(Files(path.parent, borrowed))
    fault = ""
    for files in places:
        try:
            changed = [name for name in names if files.digest(name) != hashes[name]]
        except InputError as error:
            fault = fault or str(error)
            continue
        if not changed:
            files.paths.append((run / "run.json").absolute())
            for name in sources:
                if name not in names:
                    files.refer_to(name)
            return tree, files
        fault = fault or f"{changed[0]} has changed since the run"
    raise InputError(f"{fault}; put the run's files back, or name the scenario and --set the sizes")
