"""Users' bytes as text: the one place that reads an input file and finds its encoding."""

from __future__ import annotations

import codecs
import re
import unicodedata
from itertools import pairwise
from pathlib import Path

from faultfit.model.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In order of preference when they read equally well.
_CODE_PAGES = ("cp1252", "cp1251", "cp866", "gbk", "cp932", "koi8-r", "cp1250", "cp850")
_SAMPLE_BYTES = 1 << 16
_CYRILLIC_UNITS = ("кВ", "кА", "мВ", "мА")
_COMMON_CYRILLIC = "оеаинтсрвлкмдпу"


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """Return a file's content, or say why not."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder; name a file")
        with path.open("rb") as file:
            size = path.stat().st_size
            data = b"" if size > limit_bytes else file.read(size)
            if not size:  # a pipe does not know its size
                data = file.read(min(limit_bytes, 1 << 28) + 1)
                size, limit_bytes = len(data), min(limit_bytes, 1 << 28)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    if size > limit_bytes:
        raise InputError(f"{path}: is larger than the limit of {limit_bytes >> 20:,} MiB")
    return data


def wide_encoding(data: bytes) -> str | None:
    """Return UTF-16 or UTF-32 if the text is in one of them, marked or not."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return None if name == "utf-8-sig" else name
    head = data[:512]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def narrow(data: bytes) -> bytes:
    """Return text in an encoding where digits, commas and line ends are single ASCII bytes."""
    if wide := wide_encoding(data):
        return codecs.BOM_UTF8 + data.decode(wide, "replace").encode()
    return data


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """Return text and its encoding. A mark in the file outranks `encoding`; a guess comes last."""
    found = wide_encoding(data) or ("utf-8" if data.startswith(codecs.BOM_UTF8) else encoding)
    found = found or _guess(data)
    try:
        return data.decode(found, "replace").replace("\ufeff", ""), found
    except (LookupError, ValueError):
        raise InputError(f"{found!r} is no text encoding; try cp1251, cp1252 or gbk") from None


def _guess(data: bytes) -> str:
    try:
        data.decode()
    except UnicodeDecodeError:
        sample = b"\n".join(
            line for line in data[:_SAMPLE_BYTES].splitlines() if not line.isascii()
        )
        # A recorder that cuts names to a fixed number of bytes leaves the odd half character.
        lenient = sample.decode(errors="replace")
        broken = lenient.count("\ufffd")
        if sum(c > "\x7f" for c in lenient) < 5 * broken or not sample:
            return max(_CODE_PAGES, key=lambda page: _likeness(sample.decode(page, "replace")))
    return "utf-8"


def _likeness(text: str) -> float:
    """Score how much the non-ASCII characters look like words, at about a point a byte."""
    score = 0.0
    for match in re.finditer(r"[^\x00-\x7f]+", text):
        run = match[0]
        before, after = text[match.start() - 1 : match.start()], text[match.end() : match.end() + 1]
        in_latin_word = before.isalpha() + after.isalpha()
        score -= 2 * sum(a.islower() and b.isupper() for a, b in pairwise(run))
        score += 4 * (run in _CYRILLIC_UNITS)  # often all that a record has to go by
        for c in run:
            script = unicodedata.name(c, "?").split()[0]
            if script == "LATIN":  # accents come singly, among plain letters
                score += 1.2 if in_latin_word and len(run) <= 2 else -0.5
            elif script == "CYRILLIC":
                russian = "а" <= c.lower() <= "я"
                score += 1.3 if c.lower() in _COMMON_CYRILLIC else 0.6 if russian else -0.5
                score -= 0.6 * in_latin_word / len(run)
            elif script == "CJK":  # the first level of GB 2312 holds the characters in daily use
                score += 2.3 if b"\xb0" <= c.encode("gb2312", "replace") < b"\xd8" else 0.5
            elif script in ("HIRAGANA", "KATAKANA"):
                score += 2.2
            else:
                score += 1.0 if c in "°µ±²–—№\xa0“”‘’" else -2
    return score
