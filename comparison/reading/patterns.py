"""The regular expressions by which the module `comparison.reading.lines` tells what each line of a text file is:

    # tau = 0.1, kappa = 0.02       a declaration, which holds for the rows below it
    mu, polyakov                    a header
    0.5, 0.2416(11)                 a row

The patterns for rows use possessive repeats, such as `++`, which never go back and so keep long files fast.
"""

from __future__ import annotations

import re
from functools import cache

# They are tried in this order. A comma comes last, since it may be a decimal mark.
SEPARATORS = ";\t|& ,"
# A run of characters with no separator, quote or comment's mark. `# mu, 0.5` has the words mu and 0.5.
WORD = re.compile(r'[^\s;|&,"#%!]+')
# The start of an assignment, such as `mu = ` or `mu: `.
NAME_AND_SIGN = re.compile(r"([^\W\d]\w*)\s*[=:]\s*")
MAY_BE_A_ROW = re.compile(
    r"""(?x) (?! \s* (?: \#(?!\d) | % | ! | // ) )   # the line is no comment, though #1 may name a method
             (?: .*\d | " )                          # and it has a digit, or opens a quotation"""
)
# A comment after a row, as in `0.24 0.01 # first run`. It is a space, a mark (#, !, // or %) and the rest of the line.
# In these cases the mark belongs to a cell, and starts no comment:
#     #2, #N/A, #DIV/0!     a digit, N or DIV follows the #, as in a method's name or a spreadsheet's error
#     "CL % x",0.24         a quote comes later in the line, so the mark may be within a quotation
#     CL #a,0.24,0.01       a separator and a number come later in the line, so the row goes on
TRAILING_COMMENT = re.compile(r'[ \t]++(?:#(?![\dN]|DIV)|!|//|%)(?!.*(?:"|\D[,;\t|]-?\d)).*')
# A file with no last line end may have been cut off within a number.
MAY_BE_CUT_OFF = re.compile(
    r"""(?x) \b0\.0* \Z                   # it ends in 0. or 0.00
           | [eE][-+]\d+\n                # or the line before the last ends in an exponent,
             .* [\s,;] [-\d.]+ \Z         # and the last number has none"""
)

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
    # 0.2416 (11) loses its space. In 3 (11), a single digit before the bracket is too short to be such a value.
    ("(", r" \((?<=[.\d]\d \()(?=\d+\))", "("),
    # A complex number or a lattice in brackets is quoted, so that `1,[4, 4, 4],2` becomes `1,"[4, 4, 4]",2`.
    # `1 (0.1,0.2)` needs no quotes: spaces part its cells, and there is none within the brackets.
    (
        "([",
        r"""(?x) [(\[] (?<![^\s,;|].)              # a bracket that starts a cell
                 (?= [^)]*[ ] | (?<=,.) | [^)]*\), ) # with a space inside, a comma before it, or a comma after its end
                 [-+.\deE ]+ , [-+.,\deE ]*          # numbers with commas between them
                 [)\]] (?![^\s,;|])                  # and a bracket that ends the cell""",
        r'"\g<0>"',
    ),
    # Fortran's 1.25D-3 becomes 1.25E-3, since pandas would leave it as text, which is slow to convert.
    ("D", r"D(?<=\d\dD)(?=[+-]\d)", "E"),
]
# These turn other spellings of a declaration into the plain one.
_DECLARATIONS = {
    r'"|(?<=\S) +#\D*$|[ =*-]{3,}$': "",  # quotes, a remark with no digits, and decoration
    r"\b(step|time) (size|step)\b": r"\1_\2",  # `step size` and `time step` become one word
    # A line such as `# 20 jackknife samples of the loop` becomes `resamples = jackknife`.
    r"(?i)^\W*(?:\d+ )?(jackknife|bootstrap) (?:re)?samples(?: of \D*)?\W*$": r"resamples = \1",
}
# A name and a value with no sign between them, such as `tau 0.1`, as two cells of a spreadsheet have it.
_PAIR = r"([^\W\d]\w*)[\s,;]+([-.\d][\w.^+-]*(?:,\d+)?)"
# Text is a sentence, and no declaration, if it has a spare word in one of these three places. After a value with a
# point or a sign, as in `mu = 0.5 and tau = 0.1`, the spare word passes for part of the value. `TextReader._is_ours`
# in `lines` then takes the line for prose all the same, since a coupling, a step or an extent must be a number.
_SENTENCE = re.compile(
    r"""(?x) ^\W* \w+ [^\w=:]+ \w                    # before the first name: Euler dt = 0.01
           | [=:] [ ]* \w+ [ ]+ \w+ [ ]+ \w+ [ ]* [=:]   # after a value: mu = 1 and tau = 0.1
           | , [ ]* \w+ [ ]+ \w+ [ ]* [=:]               # after a comma: mu = 1, then tau = 0.1"""
)


def with_cells_joined(text: str) -> str:
    """The `text` with each number written as one cell, so that no separator can cut it."""
    for marks, pattern, replacement in _JOINS:
        if any(mark in text for mark in marks):
            text = re.sub(pattern, replacement, text)
    return text


@cache
def row(separator: str, width: int) -> re.Pattern[str]:
    """The pattern of one row: `width` cells with this `separator`, and a number in at least one of them."""
    # Some cell starts with a digit, after any sign or bracket. Or a quotation runs on into the next line.
    has_number = r"""(?=[^\n]*?(?<![^\s,;|&"])[-+−($']*[.\d]|"[^"]*\n)"""
    if separator == " ":
        start, gap = r"[ \t]*+", r"[ \t]++"
        # A cell is a word, a name such as #1, or a quotation. The word must not start with a comment's mark. Nor may
        # it end in a comma, or else `0.5, 0.24` would pass for cells that spaces part.
        cell = r'(?:[^\s"%!#][^ \t\n]*+(?<!,)|#\d\S*|"[^"]*+")'
    else:
        start, gap = "", f"[{separator}]"
        # Anything up to the next separator, or a quotation.
        cell = rf'(?:[^\n"{separator}]*+|(?: *+"[^"]*+")++ *+)'
    # A comment or empty cells may follow. The file may end with the row, but not after a sign or the E of an exponent.
    end = rf"(?:{TRAILING_COMMENT.pattern}|[ \t{separator}]*+)(?:\n|(?<![-+])(?<!\d[eE])\Z)"
    return re.compile(has_number + start + gap.join([cell] * width) + end)


@cache
def run_of_rows(separator: str, width: int) -> re.Pattern[str]:
    """The pattern of many rows of this `separator` and `width`, up to a line that may be a comment or a declaration."""
    # Most rows are bare words that end in a number, and those are three times quicker to match.
    word = "[-+.,()0-9A-Za-z_]++".replace(separator, "")
    gap = " ++" if separator == " " else f"[{separator}]"
    bare = rf" *+{(word + gap) * (width - 1)}(?=[-(0-9]){word}\n"
    # Any other row must not start with a comment's mark, or with a name and a sign.
    other = r'(?! *(?:[#%!]|//|"?[^\W\d]\w* *[=:]))' + row(separator, width).pattern
    return re.compile(f"(?:{bare}|{other})++")


def bare_header(text: str) -> str:
    """A header's `text` without a comment's mark, the word `columns:`, column numbers, and a remark with no digits."""
    return re.sub(
        r"""(?ix) ^[ ]* (\#+|%+|//|!) [ ]* (columns?:)?     # a comment's mark, and the word after it
                | (?<![^\s,]) \d+[:.)] \s* (?=[a-z])        # the numbers in 1:mu 2:polyakov
                | [ ]\#\D*$                                 # a remark
                | ±                                         # the sign between a value's name and its error's""",
        " ",
        text,
    )


def names_and_values(text: str) -> dict[str, str]:
    """The values by name in a `text` such as `tau = 0.1, kappa: 0.02`. A sentence has none."""
    for spelling, plain in _DECLARATIONS.items():
        text = re.sub(spelling, plain, text)
    if re.fullmatch(rf"\W*({_PAIR}[\s,;]*)+", text):
        text = re.sub(_PAIR, r"\1=\2", text)
    if _SENTENCE.search(text):
        return {}
    # After what stands before the first name, the parts are names and values in turn.
    parts = NAME_AND_SIGN.split(text)
    return {name: value.strip(SEPARATORS + "\n") for name, value in zip(parts[1::2], parts[2::2], strict=True)}
