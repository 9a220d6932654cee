"""Output that is safe for the user: files that destroy nothing, text that stays text, progress."""

from __future__ import annotations

import contextlib
import os
import sys
import time
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from faultfit.model.errors import InputError

StrPath = str | os.PathLike[str]

_MARKER_WITHIN_BYTES = 4096


def check_writable(path: StrPath, *, marker: str | None = None) -> None:
    """Raise InputError if `write` would refuse this path. Call it before a long job."""
    target = Path(path)
    if not os.path.lexists(target):
        folder = next(parent for parent in target.absolute().parents if os.path.lexists(parent))
        if not folder.is_dir():
            raise InputError(f"{target}: {folder} is not a folder; choose another place")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"{target}: cannot write in {folder}; choose another place")
        return
    if target.is_dir():
        raise InputError(f"{target}: is a folder; name a file")
    if marker and target.is_file() and not target.is_symlink():
        with target.open("rb") as file:
            if marker.encode() in file.read(_MARKER_WITHIN_BYTES):
                return
    raise InputError(
        f"{target}: exists and will not be overwritten; move it or choose another name"
    )


def write(path: StrPath, data: str | bytes | Iterable[bytes], *, marker: str | None = None) -> Path:
    """Write a file whole or not at all, making its folder if need be. Text goes out as UTF-8.

    An existing file is replaced only if `marker` is in its first 4 kB, which shows that it is an
    earlier output of the same kind.
    """
    target = Path(path)
    check_writable(target, marker=marker)
    replacing = os.path.lexists(target)
    target.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(data, str):
        data = data.encode(errors="replace")
    part = target.with_name(f".faultfit-{os.urandom(6).hex()}.part")
    try:
        with part.open("xb") as file:
            file.writelines([data] if isinstance(data, bytes) else data)
            file.flush()
            os.fsync(file.fileno())
        if replacing:
            os.replace(part, target)
        else:
            _publish(part, target)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            part.unlink()
    return target


def _publish(part: Path, target: Path) -> None:
    """Give a finished file its name, unless another has taken the name meanwhile."""
    try:
        os.link(part, target)
    except FileExistsError:
        raise
    except OSError:  # FAT and some network shares have no links
        target.touch(exist_ok=False)
        os.replace(part, target)


def printable(text: str) -> str:
    """Return text as one line with nothing in it that a terminal would act on."""
    return "".join(
        " " if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") else c for c in text
    )


def csv_text(text: str) -> str:
    """Return a text cell that no spreadsheet takes for a formula. Quoting is left to `csv`."""
    text = printable(text)
    start = unicodedata.normalize("NFKC", text).lstrip()
    return "'" + text if start.startswith(("=", "+", "-", "@")) else text


def c_comment(text: str) -> str:
    """Return ASCII that cannot end, nest or splice the C comment that it is put in."""
    text = printable(text).encode("ascii", "backslashreplace").decode()
    for pair in ("*/", "/*", "??", "??"):  # twice, as "???" leaves a pair behind
        text = text.replace(pair, f"{pair[0]} {pair[1]}")
    return text + " " if text.endswith(("\\", "*", "/", "?")) else text


class Progress:
    """Progress on standard error, which appears only once a job has proved to be slow.

    A terminal gets one line, redrawn and then cleared. A log gets a line every few seconds.
    """

    def __init__(self, label: str, total: float, *, delay_s: float = 1.0) -> None:
        self._label = printable(label)
        self._total = total
        self._done = 0.0
        self._began = time.monotonic()
        self._due = self._began + delay_s
        self._width = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)

    def advance(self, amount: float = 1) -> None:
        """Count some more of the total as done."""
        self._done += amount
        now = time.monotonic()
        if now < self._due or not 0 < self._done < self._total:
            return
        share = self._done / self._total
        left_s = (now - self._began) * (1 - share) / share
        text = f"{self._label}: {100 * share:.0f} %, about {left_s:.0f} s left"
        if sys.stderr.isatty():
            self._width = max(self._width, len(text))
            print("\r" + text.ljust(self._width), end="", file=sys.stderr, flush=True)
            self._due = now + 0.2
        else:
            print(text, file=sys.stderr, flush=True)
            self._due = now + 5
