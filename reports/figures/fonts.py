"""Fonts for the characters in users' names that the figures' own font lacks."""

from __future__ import annotations

from contextlib import suppress

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

MAIN = "DejaVu Sans"


def covering(text: str) -> tuple[list[str], str]:
    """The families to draw with, in order, and the characters that no font on this machine has."""
    families, missing = [MAIN], _lacking(font_manager.findfont(MAIN), sorted(set(text) - set(" \n")))
    for path in sorted(font_manager.findSystemFonts()) if missing else ():
        # Some files are no fonts, and some fonts are only pictures.
        with suppress(OSError, RuntimeError, ValueError, NotImplementedError):
            if missing != (left := _lacking(path, missing)):
                font_manager.fontManager.addfont(path)
                families, missing = [*families, FT2Font(path).family_name], left
    return families, "".join(missing)


def _lacking(path: str, characters: list[str]) -> list[str]:
    font = FT2Font(path)
    return [character for character in characters if not font.get_char_index(ord(character))]
