"""Run cvxpygen on the QP, with any of the back ends."""

from __future__ import annotations

import contextlib
import io
import tempfile
from pathlib import Path
from typing import Any

from faultfit.codegen.active_set import ActiveSetGenerator
from faultfit.model.problem import fault_problem


def run_cvxpygen(generator: Any, problem: Any) -> dict[str, str]:
    """Return the C files that a cvxpygen generator writes, by their paths under its c/ folder."""
    # cvxpygen deletes the folder that it is given, so it only ever gets a new one.
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stdout(io.StringIO()):
        generator.generate(problem, code_dir=str(Path(scratch, "code")), wrapper=False)
        root = Path(scratch, "code", "c")
        return {
            path.relative_to(root).as_posix(): path.read_text(encoding="utf-8")
            for path in sorted(root.rglob("*.[ch]"))
        }


def active_set() -> dict[str, str]:
    """Return the default solver's files, by name."""
    files = run_cvxpygen(ActiveSetGenerator(), fault_problem())
    return {Path(path).name: text for path, text in files.items()}
