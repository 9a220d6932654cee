"""A power-line protection relay with no set-points.

The public names are those in `__all__`. Every submodule is private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from faultfit.api import analyze
    from faultfit.model.errors import InputError
    from faultfit.result import Result

__all__ = ["InputError", "Result", "__version__", "analyze"]
__version__ = "0.1.0"

# Imported on first use, so that `faultfit --help` and the generator do not load the readers.
_HOMES = {"analyze": "api", "InputError": "model.errors", "Result": "result"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'faultfit' has no attribute {name!r}")
    return getattr(importlib.import_module(f"faultfit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
