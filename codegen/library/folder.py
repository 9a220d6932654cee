"""Bring a folder up to date, changing only files that an earlier run wrote and nobody has edited.

A manifest holds a digest of each file that was written. It is extended before any file changes and
trimmed afterwards, so a run that is cut short can simply be repeated.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from faultfit.model.errors import InputError

MANIFEST = ".faultfit-manifest.json"
_FORMAT = 1
_NAME = re.compile(r"((include|src|examples|selftest)/)?\w[\w.-]*", re.ASCII)
_MOST_BYTES = 64 << 20  # no file of ours is larger

Digests = dict[str, list[str]]  # by path; more than one only while a run is under way


@dataclass(frozen=True)
class Changes:
    """What an update did, by path."""

    written: list[str]
    removed: list[str]  # no longer part of the library
    spared: list[str]  # no longer part of it either, but edited


def update(root: Path, files: Mapping[str, str]) -> Changes:
    """Make the folder hold these files. Raise InputError, with nothing changed, if it cannot."""
    for folder in sorted({root, *((root / name).parent for name in files)}):
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"{folder}: is not a folder; move it or choose another DIR")
        if folder != root and folder.is_symlink():
            raise InputError(f"{folder}: is a link to another place; move it or choose another DIR")
    before = _read_manifest(root)
    wanted = {name: _digest(text.encode()) for name, text in files.items()}
    present = {name: _digest_of(root, name) for name in {*before, *files}}
    ours = {name for name in before if present[name] in before[name]}
    outdated = [name for name in files if present[name] != wanted[name]]
    if blocked := [name for name in outdated if present[name] and name not in ours]:
        causes = (f"{name} ({'edited' if name in before else 'not generated'})" for name in blocked)
        raise InputError(
            f"{root}: will not overwrite {', '.join(causes)}. Nothing was changed; move "
            f"{'it' if len(blocked) == 1 else 'them'} away or choose another DIR"
        )

    # A file of the user's that happens to equal ours stays theirs.
    after = {name: [wanted[name]] for name in files if name in outdated or name in before}
    both = {name: sorted({*before.get(name, []), *after.get(name, [])}) for name in before | after}
    _write_manifest(root, both)
    for name in outdated:
        _replace(root / name, files[name])
    stale = sorted(name for name in before if name not in files and present[name])
    removed = [name for name in stale if name in ours]
    for name in removed:
        (root / name).unlink()
    _write_manifest(root, after)
    return Changes(outdated, removed, spared=[name for name in stale if name not in ours])


def _digest(data: bytes) -> str:
    """Return a digest that is the same after git on Windows has changed the line ends."""
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()


def _digest_of(root: Path, name: str) -> str | None:
    """Return None if nothing is there, and no true digest for what cannot be a file of ours."""
    path = root / name
    if not os.path.lexists(path):
        return None
    linked = path.is_symlink() or (path.parent != root and path.parent.is_symlink())
    if linked or not path.is_file() or path.stat().st_size > _MOST_BYTES:
        return "something else"
    return _digest(path.read_bytes())


def _read_manifest(root: Path) -> Digests:
    path = root / MANIFEST
    if not os.path.lexists(path):
        return {}
    with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
        if path.is_file() and not path.is_symlink():
            content = json.loads(path.read_bytes())
            digests: Digests = content["sha256"]
            if content["format"] == _FORMAT and all(
                _NAME.fullmatch(name) and all(re.fullmatch("[0-9a-f]{64}", one) for one in listed)
                for name, listed in digests.items()
            ):
                return digests
    raise InputError(
        f"{path}: is damaged or from a later release, so faultfit cannot tell its own files from "
        "yours. Restore it, or choose another DIR"
    )


def _write_manifest(root: Path, digests: Digests) -> None:
    text = json.dumps({"format": _FORMAT, "sha256": digests}, indent=1, sort_keys=True) + "\n"
    if _digest_of(root, MANIFEST) != _digest(text.encode()):
        _replace(root / MANIFEST, text)


def _replace(path: Path, text: str) -> None:
    part = path.with_name(f".faultfit-{os.urandom(6).hex()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with part.open("xb") as file:
            file.write(text.encode())
        part.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            part.unlink()
