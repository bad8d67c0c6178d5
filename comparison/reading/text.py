"""Text and names, however they were encoded or typed."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path

from reference import InputError
from reference.errors import log

# Tables are read whole, and a larger one is not a table of means.
MAX_TABLE_BYTES, TABLE_LIMIT = 20_000_000, "20 MB"
# A history is streamed, in pieces of this size. The limit is a few hours of reading.
MAX_HISTORY_BYTES, PIECE_BYTES = 10**11, 2**23
UNREADABLE = "\ufffd"
_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
_GREEK = {"τ": "tau", "κ": "kappa", "μ": "mu", "β": "beta"}
BETA = "papers use it for both tau and 2·tau. Give tau, the factor in S = -tau·Σ (L L* + L* L)"


def read_text(path: Path) -> str:
    """A small file's text."""
    try:
        whole = ""
        for piece in pieces(path, lambda notice: log.warning("%s: %s", path, notice)):
            if len(whole := whole + piece) > MAX_TABLE_BYTES:
                raise InputError(f"it is past the limit of {TABLE_LIMIT}")
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    return whole


def first_bytes(path: Path) -> bytes:
    """Enough to tell the kind of a file. Empty for a pipe, which cannot be read twice, or a missing file."""
    try:
        with path.open("rb") if path.is_file() else io.BytesIO() as file:
            return file.read(8)
    except OSError:
        return b""


def pieces(path: Path, notice: Callable[[str], None]) -> Iterator[str]:
    """The text in whole lines, with plain line ends and spaces. It may be compressed with gzip."""
    try:
        with gzip.open(path) if first_bytes(path).startswith(b"\x1f\x8b") else path.open("rb") as file:
            raw = file.read(PIECE_BYTES)
            if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89HDF")):
                raise InputError("it is an old workbook, an archive or a binary file; save it as plain text")
            encoding = _encoding(raw)
            if encoding != "utf-8":
                yield _tidy(_wide_text(raw + file.read(MAX_TABLE_BYTES + 1 - len(raw)), encoding))
                return
            total = 0
            while raw:
                more, total = file.read(PIECE_BYTES), total + len(raw)
                # A last carriage return may be half of a line end.
                end = max(raw.rfind(b"\n"), raw.rstrip(b"\r").rfind(b"\r")) + 1 if more else len(raw)
                if total > MAX_HISTORY_BYTES or len(raw) - end > MAX_TABLE_BYTES:
                    limits = f"{MAX_HISTORY_BYTES // 10**9} GB for a history, or {TABLE_LIMIT} for a line"
                    raise InputError(f"it is past the limit of {limits}")
                if end:
                    yield _tidy(_narrow_text(raw[:end], notice))
                raw, total = raw[end:] + more, total - len(raw[end:])
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def _encoding(raw: bytes) -> str:
    encoding = next((name for name, marks in _MARKS.items() if raw.startswith(marks)), "utf-8")
    if encoding == "utf-8" and raw.rstrip(b"\0").count(0) > len(raw) / 4:
        return "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    return encoding


def _wide_text(raw: bytes, encoding: str) -> str:
    if len(raw) > MAX_TABLE_BYTES:
        raise InputError(f"it is past the limit of {TABLE_LIMIT} for {encoding.upper()}; save it as UTF-8")
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        raise InputError(f"it starts as {encoding.upper()} but is cut short or damaged") from None


def _narrow_text(raw: bytes, notice: Callable[[str], None]) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        notice("it is not UTF-8, so accents were read as Windows-1252. If one looks wrong, save it as UTF-8")
        return "".join(map(_decode_line, raw.splitlines(keepends=True)))


def _tidy(text: str) -> str:
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("it is not a text file; give text, .xlsx, .npy, .npz or HDF5")
    text = text if text.isascii() else re.sub("[\u00a0\u202f\u2009]", " ", text)
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _decode_line(line: bytes) -> str:
    """Western text has accents here and there. Runs of high bytes are another script, whose code page is unknown."""
    is_other_script = re.search(rb"[\x80-\xff]{3}", line)
    return re.sub(
        "[\udc80-\udcff]",
        lambda byte: UNREADABLE if is_other_script else bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"),
        line.decode("utf-8", "surrogateescape"),
    )


def readable(what: str, text: str) -> str:
    """A name or a title without control characters. Text in an unknown code page matters only in these."""
    if UNREADABLE in text:
        raise InputError(f"{what} is in a code page that the file does not name; save the file as UTF-8")
    return " ".join("".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in text).split())


def folded(name: str) -> str:
    """The same for every letter case and Unicode form."""
    return unicodedata.normalize("NFKC", name).casefold()


@lru_cache(maxsize=4096)
def name_of(text: str) -> str:
    """A key, column or observable in its plain spelling."""
    bare = re.sub(r"[$\\]", "", unicodedata.normalize("NFKC", text))
    name = re.sub(r"[\s_-]+", "_", bare.strip().strip("\"'“”").strip().lower())
    return _GREEK.get(name, name)
