"""What rows, headers and declarations look like as text."""

from __future__ import annotations

import re

# In the order to try them. A comma comes last, since it may be a decimal mark.
SEPARATORS = ";\t|& ,"
WORD = re.compile(r'[^\s;|&,"#%!]+')
NAME_AND_SIGN = re.compile(r"([^\W\d]\w*)\s*[=:]\s*")
# No comment, but a line with a digit or one that opens a quotation. #1 may name a method.
MAY_BE_A_ROW = re.compile(r'(?!\s*(?:#(?!\d)|%|!|//))(?:.*\d|")')
# #N/A and #DIV/0! are a spreadsheet's cells. A mark is part of a name if a quote or a number's cell follows it.
TRAILING_COMMENT = re.compile(r'[ \t]++(?:#(?![\dN]|DIV)|!|//|%)(?!.*(?:"|\D[,;\t|]-?\d)).*')
# A file that ends in 0.0, or in a number with no exponent below one that has one.
MAY_BE_CUT_OFF = re.compile(r"\b0\.0*\Z|[eE][-+]\d+\n.*[\s,;][-\d.]+\Z")

# Each entry has characters that are quick to look for, a pattern that needs one of them, and its replacement.
_JOINS = [
    # The \\ and the \hline that end a row in LaTeX.
    ("\\", r"(?m)\\\\( *\\\w+)*(?= *(%.*)?$)", ""),
    # 0.24 +- 0.01 and 0.24 ± 0.01.
    ("+", r" \+/?- *(?=[.\d])", "±"),
    ("±", r" *± *(?=[.\d])", "±"),
    # 0.1 + 0.2im and 0.1 - 0.2im.
    ("ij", r" \+ (?=\d[-+.\deE()]*(?:im|i|j)\b)", "+"),
    ("ij", r" - (?=\d[-+.\deE()]*(?:im|i|j)\b)", "-"),
    # 0.2416 (11).
    ("(", r" \((?<=[.\d]\d \()(?=\d+\))", "("),
    # (0.1,0.2) and [4, 4, 4] are quoted, unless no separator could cut them.
    (
        "([",
        r"""(?x) [(\[] (?<![^\s,;|].)              # a bracket that starts a cell
                 (?= [^)]*[ ] | (?<=,.) | [^)]*\), ) # with a space inside or a comma beside it
                 [-+.\deE ]+ , [-+.,\deE ]* [)\]] (?![^\s,;|])""",
        r'"\g<0>"',
    ),
    # 1.2D-3, which pandas would be slow with.
    ("D", r"D(?<=\d\dD)(?=[+-]\d)", "E"),
]
# These turn other spellings of a declaration into the plain one.
_DECLARATIONS = {
    r'"|(?<=\S) +#\D*$|[ =*-]{3,}$': "",  # quotes, a remark with no digits, and decoration
    r"\b(step|time) (size|step)\b": r"\1_\2",
    r"(?i)^\W*(?:\d+ )?(jackknife|bootstrap) (?:re)?samples(?: of \D*)?\W*$": r"resamples = \1",
}
# tau 0.1, as two cells of a spreadsheet have it.
_PAIR = r"([^\W\d]\w*)[\s,;]+([-.\d][\w.^+-]*(?:,\d+)?)"
# A word before the first name, or one that runs on into a later name.
_SENTENCE = re.compile(r"^\W*\w+[^\w=:]+\w|[=:] *\w+ +\w+ +\w+ *[=:]|, *\w+ +\w+ *[=:]")


def with_cells_joined(text: str) -> str:
    """So that no separator cuts a number."""
    for marks, pattern, replacement in _JOINS:
        if any(mark in text for mark in marks):
            text = re.sub(pattern, replacement, text)
    return text


def row(separator: str, width: int) -> re.Pattern[str]:
    """It has this many cells, with a number in one of them. The file may end with it, but not within a number."""
    has_number = r"""(?=[^\n]*?(?<![^\s,;|&"])[-+−($']*[.\d]|"[^"]*\n)"""
    if separator == " ":
        start, gap = r"[ \t]*+", r"[ \t]++"
        cell = r'(?:[^\s"%!#][^ \t\n]*+(?<!,)|#\d\S*|"[^"]*+")'
    else:
        start, gap = "", f"[{separator}]"
        cell = rf'(?:[^\n"{separator}]*+|(?: *+"[^"]*+")++ *+)'
    end = rf"(?:{TRAILING_COMMENT.pattern}|[ \t{separator}]*+)(?:\n|(?<![-+])(?<!\d[eE])\Z)"
    return re.compile(has_number + start + gap.join([cell] * width) + end)


def run_of_rows(separator: str, width: int) -> re.Pattern[str]:
    """It stops at a line that starts as a comment or a declaration does."""
    # Most rows are bare words that end in a number, and those are three times quicker to match.
    word = "[-+.,()0-9A-Za-z_]++".replace(separator, "")
    gap = " ++" if separator == " " else f"[{separator}]"
    bare = rf" *+{(word + gap) * (width - 1)}(?=[-(0-9]){word}\n"
    other = r'(?! *(?:[#%!]|//|"?[^\W\d]\w* *[=:]))' + row(separator, width).pattern
    return re.compile(f"(?:{bare}|{other})++")


def bare_header(text: str) -> str:
    """Without a comment's mark, a word `columns:`, the columns' numbers, and a remark with no digits."""
    return re.sub(r"(?i)^ *(#+|%+|//|!) *(columns?:)?|(?<![^\s,])\d+[:.)]\s*(?=[a-z])| #\D*$|±", " ", text)


def names_and_values(text: str) -> dict[str, str]:
    """Those of `tau = 0.1, kappa: 0.02`. Empty for a sentence."""
    for spelling, plain in _DECLARATIONS.items():
        text = re.sub(spelling, plain, text)
    if re.fullmatch(rf"\W*({_PAIR}[\s,;]*)+", text):
        text = re.sub(_PAIR, r"\1=\2", text)
    _, *parts = [""] if _SENTENCE.search(text) else NAME_AND_SIGN.split(text)
    return {name: value.strip(SEPARATORS + "\n") for name, value in zip(parts[::2], parts[1::2], strict=True)}
