"""Kinds of study. Each is a module with a `Schema` and `build(scenario, files) -> Case`.

It declares its `METRICS` by name, and by their beginnings the `VARIABLES` that are no keys.
"""

import importlib
from types import ModuleType

from ..errors import InputError, unknown

KINDS = ("sizing", "operation", "portfolio", "cluster", "frequency")


def kind_module(kind: object) -> ModuleType:
    if kind not in KINDS:
        raise InputError(f"kind: {unknown('kind', kind, KINDS)}")
    return importlib.import_module(f".{kind}", __name__)
