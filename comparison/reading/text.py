"""Text and numbers, however they were encoded or typed."""

from __future__ import annotations

import codecs
import logging
import re
import unicodedata
from pathlib import Path

from reference import InputError

log = logging.getLogger("comparison")

# Tables are read whole, and a larger one is not a table of means.
MAX_FILE_BYTES = 20_000_000
UNREADABLE = "\ufffd"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_EXPONENT = r"(?:\s*(?:[ed]|[x×*·]\s*10\^)([+-]?\d{1,3}))?"
_WIDE = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_GREEK = {"τ": "tau", "κ": "kappa", "μ": "mu", "β": "beta"}
BETA = "papers use it for both tau and 2·tau. Give tau, the factor in S = -tau·Σ (L L* + L* L)"


def read_text(path: Path) -> str:
    """The file's text, with plain line ends and spaces."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path} is past the limit of {MAX_FILE_BYTES // 10**6} MB")
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF")):
        raise InputError(f"{path} is a workbook, an archive or an HDF5 file; save it as plain text")
    text = _decode(raw, path).replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return re.sub("[\u00a0\u202f\u2009]", " ", re.sub(r"\r+\n|\r", "\n", text))


def _decode(raw: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw.count(0) > len(raw) / 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} starts as {encoding.upper()} but is cut short or damaged") from None
    log.warning("%s is not UTF-8, so accents were read as Windows-1252. If one looks wrong, save it as UTF-8.", path)
    return "".join(map(_decode_line, raw.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    """Western text has accents here and there. Runs of high bytes are another script, whose code page is unknown."""
    foreign = re.search(rb"[\x80-\xff]{3}", line)
    return re.sub(
        "[\udc80-\udcff]",
        lambda byte: UNREADABLE if foreign else bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"),
        line.decode("utf-8", "surrogateescape"),
    )


def readable(what: str, text: str) -> str:
    """A name or a title without control characters. Text in an unknown code page matters only in these."""
    if UNREADABLE in text:
        raise InputError(f"{what} is in a code page that the file does not name; save the file as UTF-8")
    return " ".join("".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in text).split())


def name_of(text: str) -> str:
    """A key, column or observable in its plain spelling."""
    name = re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", text).strip().strip("\"'“”").strip().lower())
    return _GREEK.get(name, name)


def number(text: str) -> float:
    """`0.0012`, `0,0012`, `1.2e-3` or `1.2D-3`. Raises ValueError for anything else."""
    match = re.fullmatch(f"({_NUMBER}){_EXPONENT}", _plain(text), re.ASCII)
    if not match:
        raise ValueError(f"{text!r} is not a finite number")
    value = float(f"{match[1]}e{match[2] or 0}")
    if abs(value) == float("inf"):
        raise ValueError(f"{text!r} is not a finite number")
    return value


def number_with_error(text: str) -> tuple[float, float | None]:
    """Also `0.2416(11)`, `12.3(1.2)`, `2.416(11)e-1` and `0.2416 ± 0.0011`."""
    plain = _plain(text)
    if match := re.fullmatch(rf"({_NUMBER})\s*\((\d+\.?\d*)\){_EXPONENT}", plain, re.ASCII):
        exponent = int(match[3] or 0)
        last_digit = 0 if "." in match[2] else len(match[1].partition(".")[2])
        return number(f"{match[1]}e{exponent}"), number(f"{match[2]}e{exponent - last_digit}")
    value, *error = re.split(r"±|\+/-|\+-", plain, maxsplit=1)
    return number(value if error else text), number(error[0]) if error else None


def _plain(text: str) -> str:
    text = text.translate(_WIDE).strip().lstrip("'").lower().replace("−", "-").replace("–", "-")
    # Thousands are unambiguous when a different mark follows them.
    if grouped := re.fullmatch(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+", text):
        text = text.replace(grouped[1], "")
    return text.replace(",", ".")
