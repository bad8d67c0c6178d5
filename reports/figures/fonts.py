"""Fonts for the characters in users' names that the figures' own font lacks."""

from __future__ import annotations

from contextlib import suppress

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

MAIN = "DejaVu Sans"


def covering(text: str) -> tuple[list[str], str]:
    """The families to draw this `text` with, in order, and those of its characters that no font on this machine has."""
    families = [MAIN]
    missing = _lacking(font_manager.findfont(MAIN), sorted(set(text) - set(" \n")))
    if missing:
        for path in sorted(font_manager.findSystemFonts()):
            # Some of these files are no fonts, and some fonts hold only pictures.
            with suppress(OSError, RuntimeError, ValueError):
                still_missing = _lacking(path, missing)
                if still_missing != missing:
                    font_manager.fontManager.addfont(path)
                    families.append(FT2Font(path).family_name)
                    missing = still_missing
    return families, "".join(missing)


def _lacking(path: str, characters: list[str]) -> list[str]:
    font = FT2Font(path)
    return [character for character in characters if not font.get_char_index(ord(character))]
