"""The kinds of study. Each kind is a package here, and is imported only when a scenario uses it.

`interface/__init__.py` says what such a package must provide.
"""

import importlib
from types import ModuleType

from ..errors import InputError, unknown

KINDS = ("sizing", "operation", "portfolio", "cluster", "frequency")


def kind_module(kind: object) -> ModuleType:
    """Import the package of the kind that a scenario's `kind` key names."""
    if kind not in KINDS:
        raise InputError(f"kind: {unknown('kind', kind, KINDS)}")
    return importlib.import_module(f".{kind}", __name__)
