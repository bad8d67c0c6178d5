"""What rows, headers and declarations look like as text."""

from __future__ import annotations

import re

# In the order to try them. A comma comes last, since it may be a decimal mark.
SEPARATORS = ";\t|& ,"
WORD = re.compile(r'[^\s;|&,"]+')
NAME_AND_SIGN = re.compile(r"([^\W\d]\w*)\s*[=:]\s*")
# #1 may name a method, and #N/A and #DIV/0! are a spreadsheet's.
TRAILING_COMMENT = re.compile(r'[ \t]++(?:#(?![\dN]|DIV)|!|//|%)[^"\n]*')
# A cell starts as a number does, or a quoted one goes on in the next line.
_HAS_NUMBER = r"""(?=[^\n]*?(?<![^\s,;|&"])[-+−($']*[.\d]|"[^"]*\n)"""
MAY_BE_A_ROW = re.compile(r'(?!\s*(?:#(?!\d)|%|!|//))(?:.*\d|")')

# Characters, which are quick to look for, and then a pattern that needs one of them, and what to put in its place.
_JOINS = [
    ("\\", r"(?m)\\\\( *\\\w+)*$", ""),  # LaTeX's end of a row
    ("+", r" \+/?- +", "±"),
    ("±", " *± *", "±"),
    ("ij", r" \+ (?=\S*(?:im|i|j)\b)", "+"),  # Julia's complex numbers
    ("ij", r" - (?=\S*(?:im|i|j)\b)", "-"),
    # A whole cell such as (0.1,0.2) or (4, 4, 4), if it holds a space or stands beside a comma.
    ("(", r"\((?<![^\s,;|]\()(?=[^)]* |(?<=,\()|[^)]*\),)[-+.\deE ]+,[-+.,\deE ]*\)(?![^\s,;|])", r'"\g<0>"'),
    ("D", r"D(?<=\d\dD)(?=[+-]\d)", "E"),  # pandas is then quick with Fortran's exponents
]
# `jackknife samples`, and `tau 0.1 kappa 0.02` as a spreadsheet has it, are declarations too.
_SAYS_RESAMPLES = r"(?i)^\W*(?:\d+ )?(jackknife|bootstrap) (?:re)?samples(?: of [a-z ]*)?\W*$"
_PAIR = r"([^\W\d]\w*)[\s,;]+([-.\d][\w.^+-]*(?:,\d+)?)"


def with_cells_joined(text: str) -> str:
    """So that no separator cuts a number."""
    for marks, pattern, replacement in _JOINS:
        text = re.sub(pattern, replacement, text) if any(map(text.__contains__, marks)) else text
    return text


def row(separator: str, names: list[str]) -> re.Pattern[str]:
    """It has a cell for each name, and a number in one of them. The file may end with it, but not within a number."""
    if separator == " ":
        cell, gap = r'(?:[^\s"%!#][^ \t\n]*+(?<!,)|#\d\S*|"[^"]*+")', r"[ \t]++"
    else:
        cell, gap = rf'(?:[^\n"{separator}]*+|(?: *+"[^"]*+")++ *+)', f"[{separator}]"
    end = rf"(?:\n|(?:{TRAILING_COMMENT.pattern}|[ \t{separator}]*+)(?:\n|(?<![-+])(?<!\d[eE])\Z))"
    return re.compile(rf"{_HAS_NUMBER} *+{gap.join([cell] * len(names))}{end}")


def run_of_rows(separator: str, names: list[str]) -> re.Pattern[str]:
    """It stops at a line that starts as a comment or a declaration does."""
    # Most rows are bare words that end in a number, which are three times quicker to match.
    word = "[-+.,()0-9A-Za-z_]++".replace(separator, "")
    bare = (" ++" if separator == " " else f"[{separator}]").join([word] * (len(names) - 1) + [f"(?=[-(0-9]){word}"])
    other = r'(?! *(?:[#%!]|//|"?[^\W\d]\w* *[=:]))' + row(separator, names).pattern
    return re.compile(rf"(?: *+{bare}\n|{other})++")


def bare_header(text: str, separator: str) -> tuple[str, str]:
    """Without a comment's mark and the columns' numbers, and with its own separator, which may not be the rows'."""
    text = re.sub(r"(?i)^ *(#+|%+|//|!) *(columns?:)?|(?<![^\s,])\d+[:.)]\s*(?=[a-z])| #.*|±", " ", text)
    return (text, separator) if separator in text.strip() and separator != " " else (re.sub("[,;]", " ", text), " ")


def names_and_values(text: str) -> dict[str, str]:
    """Those of `tau = 0.1, kappa: 0.02`. Empty for a sentence, whose words come first or run on into a name."""
    text = re.sub(_SAYS_RESAMPLES, r"resamples = \1", text.replace('"', ""))
    if re.fullmatch(rf"\W*({_PAIR}[\s,;]*)+", text):
        text = re.sub(_PAIR, r"\1=\2", text)
    start, *rest = NAME_AND_SIGN.split(text)
    if re.search(r"\w", start) or re.search(r"[=:] *\w+ +\w+ +\w+ *[=:]", text):
        return {}
    return {name: value.strip(SEPARATORS + "\n") for name, value in zip(rest[::2], rest[1::2], strict=True)}
