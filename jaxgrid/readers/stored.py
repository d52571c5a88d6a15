"""Recover the scenario of a stored run, and find its input files."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import examples
from ..errors import InputError
from ..scenario.loading import copy_tree, override
from ..scenario.tables import flattened
from .files import Files
from .scenario import locate_example


def stored_scenario(record: Mapping[str, Any], run: Path) -> tuple[dict[str, Any], Files]:
    """Return a run's scenario as nested dicts, and a `Files` in which its inputs are unchanged.

    The inputs are looked for where they were, beside the run, in the working folder, and among the
    examples.

    Args:
        record: The content of the run's run.json.
        run: The run's folder.
    """
    tree = _scenario_tree(record)
    source, hashes = record.get("source", {}), record["input_hashes"]
    all_names = source.get("files", hashes)
    data_names = [name for name in all_names if not name.endswith(".toml")]
    folders = run / source.get("folder", ".."), run.parent, Path.cwd()
    candidates = [Files(folder) for folder in folders]
    for example in examples.EXAMPLES:
        if f"{example}.toml" in all_names:
            path, example_paths = locate_example(example)
            candidates.append(Files(path.parent, example_paths))
    problems = []
    for files in candidates:
        try:
            changed = [name for name in data_names if files.digest(name) != hashes[name]]
        except InputError as error:
            problems.append(str(error))
            continue
        if changed:
            problems.append(f"{changed[0]} has changed since the run")
            continue
        files.paths.append((run / "run.json").absolute())
        for name in all_names:
            if name not in data_names:
                files.add_source(name)
        return tree, files
    raise InputError(
        f"{problems[0]}; put the run's files back, or name the scenario and --set the sizes"
    )


def _scenario_tree(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return the scenario as the user wrote it. Older runs store it only with its defaults."""
    source = record.get("source", {})
    if source.get("scenario"):
        return copy_tree(source["scenario"])
    tree = copy_tree(record["scenario"])
    for path in record.get("defaults", ()):
        with suppress(InputError):
            override(tree, {path: None})
    # A source lacks its scenario if that held arrays. Older runs have only a hash of listed values.
    if source or any(path.endswith(".values") for path, _ in flattened(tree)):
        raise InputError(
            "its scenario held arrays, which this run doesn't keep; load the scenario itself, and "
            "set the sizes of a row of the front"
        )
    return tree
