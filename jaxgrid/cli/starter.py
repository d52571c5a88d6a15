"""Copy an example to a folder, for its user to edit."""

import shutil
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import tomlkit

from ..errors import InputError, unknown
from ..examples import EXAMPLES
from ..readers.files import Files
from ..readers.scenario import locate
from ..results import output
from ..scenario.loading import override


def copy_example(name: str, folder: Path, overrides: Mapping[str, Any], force: bool) -> Path:
    """Returns the new scenario file."""
    if name not in EXAMPLES:
        raise InputError(unknown("example", name, EXAMPLES))
    scenario, files = locate(name)
    text = scenario.read_text("utf-8")
    sources = Files(scenario.parent, files)
    for file in files:
        sources.text(file)  # which makes it an input
    if overrides:
        from ..study import load

        load(name, overrides)
        document = tomlkit.parse(text)
        override(document, overrides)
        text = tomlkit.dumps(document)
    output.check_writable((folder / file for file in files), force)
    for file, source in files.items():
        if source != scenario:
            output.write_whole(folder / file, partial(shutil.copyfile, source))
    output.write_text(folder / scenario.name, text)
    return folder / scenario.name
