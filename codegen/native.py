"""How the host extension is compiled. setup.py reads this too: standard library only."""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Mapping
from pathlib import Path

MODULE = "faultfit.generated_c._core"
FILE_NAME = "_core.abi3.so"
FOLDERS = ("include", "src", "host")
# With no fused multiply-add, the host and the target round alike.
FLAGS = ("-std=c99", "-O2", "-ffp-contract=off", "-fno-math-errno")


def compiler() -> list[str]:
    """Return the command of the host's C compiler."""
    return shlex.split(os.environ.get("CC") or "cc")


def files(root: Path, pattern: str) -> list[Path]:
    """Return the files of a generated tree that match a pattern."""
    return [path for folder in FOLDERS for path in sorted((root / folder).glob(pattern))]


def write_tree(root: Path, files: Mapping[str, str]) -> None:
    """Write files, given by their paths, under a scratch folder."""
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, encoding="utf-8", newline="\n")


def build(root: Path) -> Path:
    """Compile a generated tree into the extension at its top, and return the extension's path."""
    includes = [*(root / folder for folder in FOLDERS), sysconfig.get_path("include")]
    python_symbols = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    # Renamed into place, so that a running process keeps the extension that it loaded.
    with tempfile.TemporaryDirectory(dir=root) as scratch:
        built = Path(scratch, FILE_NAME)
        command = [*compiler(), *FLAGS, "-shared", "-fPIC", "-fvisibility=hidden", *python_symbols]
        command += [f"-I{folder}" for folder in includes]
        subprocess.run([*command, *files(root, "*.c"), "-lm", "-o", built], check=True)
        return built.replace(root / FILE_NAME)


if __name__ == "__main__":
    build(Path(sys.argv[1]))
