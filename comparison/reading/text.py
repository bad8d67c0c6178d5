"""From bytes to text, whatever the encoding, and from a name as it was typed to its plain spelling."""

from __future__ import annotations

import gzip
import io
import re
import unicodedata
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from reference import InputError
from reference.couplings import COUPLINGS

# Text is read in pieces of this many characters, and its encoding is told from as many bytes.
PIECE = 2_000_000
# A study file may have this many bytes.
LARGEST_STUDY = 20_000_000
# With every code page to choose from, a short Western file is often taken for an Eastern one.
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
# Why the name beta is not taken for a coupling. Messages quote it when an input lacks tau, or gives beta.
BETA = "papers use it for both tau and 2·tau. Give tau, the factor in S = -tau·Σ (L L* + L* L)"
BETA += ". In a gauge theory with N colours, tau is beta/2N"
_GREEK = {coupling.symbol: name for name, coupling in COUPLINGS.items()} | {"β": "beta"}
# Spaces that do not break become plain ones. Marks that show nothing, such as that of the byte order, are dropped.
_PLAIN_SPACES = str.maketrans("\u00a0\u202f\u2009", "   ", "\ufeff\u200b\x1a\0")


def pieces(file: Any) -> Iterator[str]:
    """The text of a buffered binary `file`, in pieces of whole lines. The file may be compressed with gzip."""
    if file.peek().startswith(b"\x1f\x8b"):
        file = io.BufferedReader(gzip.GzipFile(fileobj=file), PIECE)
    # The sample must not end within a character, so any bytes beyond ASCII are cut from its end.
    sample = re.sub(rb"[\x80-\xff]+\Z", b"", file.peek())
    # A threshold of 1 accepts text however odd it looks, since a table is no prose.
    likeliest = from_bytes(sample, cp_isolation=ENCODINGS, threshold=1).best()
    if not likeliest:
        raise InputError(
            "the file is no text that we can read; give UTF-8 text, a workbook as .xlsx, .npy, .npz or HDF5"
        )
    # The guess may be cp1252 for UTF-8 that has a few signs such as − and ±. Real cp1252 is next to never valid UTF-8,
    # so UTF-8 wins if it decodes the sample with no U+FFFD, which is the mark of a byte that could not be decoded.
    is_utf_8 = likeliest.encoding == "cp1252" and "\ufffd" not in sample.decode(errors="replace")
    text = io.TextIOWrapper(file, "utf_8" if is_utf_8 else likeliest.encoding, errors="replace")
    while piece := text.read(PIECE) + text.readline():
        yield piece.translate(_PLAIN_SPACES)


def read_text(path: Path) -> str:
    """The text of the study file at this `path`."""
    try:
        with open(path, "rb", PIECE) as file:
            if path.stat().st_size > LARGEST_STUDY:
                raise InputError("it is past the limit of 20 MB")
            return "".join(pieces(file))
    except (OSError, InputError) as error:
        raise InputError(f"cannot read {path}: {error}") from None


def printable(text: str) -> str:
    """The `text` on one line, and without control characters, which must not reach a terminal."""
    return re.sub(r"[\s\0-\x1f\x7f-\x9f]+", " ", text).strip()


def checked_label(what: str, text: str) -> str:
    """The `text` of a name or a title, made printable. A message calls it `what`.

    Raises InputError if it was decoded with the wrong code page, which shows as a run of accented letters.
    """
    if re.search(
        r"""(?x) \ufffd                                     # a byte that could not be decoded
               | Ã[\xa0-\xbf]                               # UTF-8's é, read as Ã©
               | [\xc0-\xff]{4}                             # four accented letters: Петля, read as Ïåòëÿ
               | (?<![A-Za-z]) [\xc0-\xff]{3} (?![A-Za-z])  # or three with no plain one beside them, unlike þýðing""",
        text,
    ):
        raise InputError(f"{what} is in a code page that the file does not name; save the file as UTF-8")
    return printable(text)


def folded(name: str) -> str:
    """A form of the `name` that is the same for every letter case and Unicode form."""
    return unicodedata.normalize("NFKC", name).casefold()


@cache
def name_of(text: str) -> str:
    """The plain spelling of the `text` of a key, a column or an observable. `Step Size` becomes `step_size`."""
    name = re.sub(r"[\s_-]+", "_", re.sub(r"""[$\\#"'“”]""", "", folded(text)).strip())
    return _GREEK.get(name, name)
