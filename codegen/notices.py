"""The licence and notices that go with the generated C."""

from __future__ import annotations

import importlib.metadata
from pathlib import Path

NAMES = ("LICENSE", "NOTICE")


def texts() -> dict[str, str]:
    """Return each file's text by its name, from the checkout or the installed package."""
    checkout = Path(__file__).parent.parent
    if all((checkout / name).is_file() for name in NAMES):
        return {name: (checkout / name).read_text(encoding="utf-8") for name in NAMES}
    installed = importlib.metadata.distribution("faultfit")
    found = {name: installed.read_text(f"licenses/{name}") or "" for name in NAMES}
    if not all(found.values()):
        raise FileNotFoundError("faultfit's LICENSE or NOTICE is missing; install faultfit again")
    return found
