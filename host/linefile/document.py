"""TOML as people type it, and tables that refuse what they do not know."""

from __future__ import annotations

import difflib
import json
import math
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from faultfit import decoding
from faultfit.files import printable
from faultfit.model.errors import InputError

MAX_BYTES = 1 << 20

# What word processors and mail programs make of quotes, minus signs and spaces.
_TYPOGRAPHY = str.maketrans("“”„‘’−–\xa0\u202f\u3000", '"""\'\'--   ', "\u200b")  # fmt: skip
_HINTS = (
    (r"^[^=#]*:", "put = between a key and its value"),
    (r"=\s*(#|$)", "the value is missing"),
    (r"=\s*-?\d+,\d", "write numbers with a decimal point and no thousands separator"),
    (r"=\s*-?\d+[ ']\d", "write numbers with no thousands separator"),
    (r"=\s*-?(\.\d|\d+\.(\s|$))", "a decimal point needs a digit on both sides, as in 0.5"),
    (r"=\s*-?0\d", "drop the leading zero"),
    (r"=\s*[\d.]+\s*[/:]\s*\d", 'put a ratio in quotes, as in "1200/5"'),
    (r"=\s*-?[\d.]+\s*[^\d\s.#]", "give the number alone; the key holds the unit"),
    (r"=\s*(True|False|TRUE|FALSE)", "write true and false in lower case"),
    (r"=\s*[^\W\d]", "put text in quotes"),
    (r"^\s*(;|//)", "a comment starts with #"),
    (r"^\s*\[?\w+ +\w", "join the words of a name with _"),
)


def quote(text: str) -> str:
    """Return text as a TOML string."""
    return json.dumps(printable(text), ensure_ascii=False)


def read(path: Path) -> dict[str, Any]:
    """Return the file's tables."""
    text, _ = decoding.decode(decoding.read_bytes(path, MAX_BYTES))
    text = re.sub(r"\r+\n?", "\n", text.rstrip("\x1a\0"))
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(text.translate(_TYPOGRAPHY))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: is no line file: a value is too long or too deep") from None


def _explain(error: str, text: str) -> str:
    lines = text.split("\n")
    place = re.search(r"at line (\d+)", error)
    number = int(place[1]) if place else len(text.rstrip().split("\n"))
    line = printable(lines[number - 1]).strip()
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line[:200])), None)
    if "overwrite" in error or "twice" in error:
        hint = "this is given twice; keep one"
    return f"line {number}: cannot read `{line[:80]}`: {hint or 'not TOML: ' + error}"


class Table:
    """One table of a line file. Keys are matched whatever their case."""

    def __init__(
        self,
        path: Path,
        name: str,
        content: object,
        keys: Collection[str],
        homes: Mapping[str, str] | None = None,
    ) -> None:
        """`homes` says where keys of other tables belong."""
        self.path, self.name = path, name
        if not isinstance(content, dict):
            raise InputError(f"{path}: {name} must be a table, headed [{name}]")
        self._values: dict[str, Any] = {}
        for typed, value in content.items():
            key = re.sub(r"[- ]", "_", typed.strip().lower())
            if key in self._values:
                raise self.error(key, "is given twice; keep one")
            if key not in keys:
                raise self.error(printable(typed)[:80], _suggest(key, keys, homes or {}))
            self._values[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def get(self, key: str, default: Any = None) -> Any:
        return self._values.get(key, default)

    def place(self, key: str) -> str:
        return f"{self.path}: {f'[{self.name}] ' if self.name else ''}{key}"

    def error(self, key: str, complaint: str) -> InputError:
        return InputError(f"{self.place(key)} {complaint}")

    def number(self, key: str) -> float:
        """Return a finite number that must be there."""
        if key not in self:
            raise self.error(key, "is missing")
        return self.as_number(key, self.get(key))

    def as_number(self, key: str, value: object) -> float:
        # Quoted numbers are taken too, but not "1,234", which has two readings.
        if isinstance(value, int | float | str) and not isinstance(value, bool):
            try:
                if math.isfinite(number := float(value)):
                    return number
            except (ValueError, OverflowError):
                pass
        raise self.error(key, f"must be a plain, finite number, not {value!r:.60}")

    def within(self, key: str, low: float, high: float, hint: str = "") -> float:
        number = self.number(key)
        if not low <= number <= high:
            raise self.error(
                key, f"= {number:g} is implausible: expected {low:g} to {high:g}. {hint}".strip()
            )
        return number


def _suggest(key: str, keys: Collection[str], homes: Mapping[str, str]) -> str:
    if key in homes:
        return f"belongs {homes[key]}"
    if re.search(r"pick_?up|slope|delay|threshold|reach", key):
        return "is not known: the relay has no set-points, and the file holds only plant facts"
    # The first letter says which quantity is meant, however alike the units are.
    alike = [known for known in keys if known[0] == key[:1]]
    close = difflib.get_close_matches(key[:80], alike, 1, 0.6)
    close = close or difflib.get_close_matches(key[:80], keys, 1, 0.6)
    if close:
        other_unit = re.search(r"mile|_mi$|_m$|ft$|feet|_(h|uh|uf|pf|f|s|ms|ka|pu)(_|$)", key)
        return f"is not known; did you mean {close[0]}?" + (
            " Convert the value to that unit." if other_unit else ""
        )
    return f"is not known; the keys here are {', '.join(keys)}"
