"""From the text of a file to rows of cells, however it was typed or saved.

Every layout is read through this module, so all of them take the same encodings, delimiters and
spellings of numbers.
"""

import csv
import math
import os
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from jaxscat.readers.decoding import MAX_BYTES as MAX_BYTES
from jaxscat.readers.decoding import decode as decode
from jaxscat.readers.decoding import decode_as

MAX_LINES = 200_000
MAX_LINE_LENGTH = 50_000

# Fortran writes 1.5D-03, and 1.5-100 when the exponent has three digits.
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+))(?:[edq]([+-]?\d+)|(?<=[.,\d]{5})([+-]\d{3}))?",
    re.IGNORECASE | re.ASCII,
)
_RUN_TOGETHER = re.compile(r"[\d.,]\s+[-+.\d]|[;|\t]|\d,\s*[-+\d]|\d,$")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
PLUS_MINUS = r"±|\+/?-|\\pm"
_DIGITS, _POWER = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)", r"(?:[eEdD][+-]?\d+)?"
_WITH_ERROR = re.compile(
    rf"[+-]?{_DIGITS}(?:(?: ?\({_DIGITS}\)){{1,2}}{_POWER}"
    rf"|{_POWER}(?: *(?:{PLUS_MINUS}) *{_DIGITS}{_POWER}(?: ?%)?){{1,2}})",
    re.ASCII,
)
_LONE_SIGN = re.compile(rf"(?<=[\d.])[ \t]+({PLUS_MINUS})[ \t]+(?=[\d.])")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
# A terminal's colour codes and Markdown's fences come along with pasted text.
_PASTED = re.compile(r"\x1b\[[\d;]*m|^```\w*", re.MULTILINE)
_LOOKALIKES = str.maketrans("−–\u00a0\u202f\u2009\u3000", "--    ", "\ufeff\u200b\x1a")
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]{3,}[!?]|N/A)|!|%|//)[ \t#!%/]*")
# A "#" between a word and a last number, as in "run # 2", is part of a name.
_TRAILING_COMMENT = re.compile(r"(?<![A-Za-z])\s+#\s.*|\s#\s(?!\d+\s*(?:[,;\t|]|$)).*")
# A spreadsheet saves a cell with line breaks between quotes.
_QUOTED_CELL = re.compile(r'(?<![^\n,;\t| ])"((?:[^"]|""){1,2000})"(?= *(?:[\n,;\t| ]|$))')


def is_number(cell: str) -> bool:
    """With or without its error."""
    return _NUMBER.fullmatch(cell) is not None or has_error(cell)


def has_error(cell: str) -> bool:
    """As in 9.8 ± 0.1 or 9.8(1)."""
    return _WITH_ERROR.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in ("", "-", "--", "—", "na", "n/a", "#n/a", "nan", "null", "none")


def printable(text: str) -> str:
    """`text` without control characters, which a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def quoted(text: str) -> str:
    """Text from a file, made short and safe for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


@dataclass(frozen=True)
class Row:
    """One line that is not empty, and the mark that makes it a comment, if any."""

    line: int
    raw: str
    cells: list[str]
    marker: str

    @property
    def is_comment(self) -> bool:
        return bool(self.marker)

    @cached_property
    def words(self) -> list[str]:
        """The row split at spaces too, and where a minus sign fills a fixed-width column."""
        return re.sub(r"(?<=\d)-(?=\d+[.,]\d)", " -", " ".join(self.cells)).split()

    @property
    def text(self) -> str:
        return " ".join(self.words)

    @property
    def holds_data(self) -> bool:
        """Whether this is no comment, and has any number in it."""
        return not self.is_comment and any(map(is_number, self.words))

    @property
    def has_numbers(self) -> bool:
        """Whether this is meant as a row of numbers, even if one of them is mistyped."""
        words = self.words
        return not self.is_comment and 2 * sum(map(is_number, words)) > len(words)


class Table:
    """The rows of a file, and errors and warnings that name the file and the line."""

    def __init__(self, path: str | os.PathLike[str], encoding: str | None) -> None:
        self.path = Path(path)
        self._warnings: dict[str, dict[int, None]] = {}
        text, self.guessed_encoding = decode_as(self.path, encoding)
        text = _PASTED.sub("", unicodedata.normalize("NFC", text)).translate(_LOOKALIKES)
        lines = _unwrapped(text.replace("\r\n", "\n").replace("\r", "\n")).split("\n")
        if len(lines) > MAX_LINES:
            raise self.error(f"the file is over the limit of {MAX_LINES} lines: split it")
        if max(map(len, lines)) > MAX_LINE_LENGTH:
            raise self.error(f"a line has over {MAX_LINE_LENGTH} characters: this is not a table")
        self.delimiter = _delimiter(lines)
        rows = (_row(n, line, self.delimiter) for n, line in enumerate(lines, 1) if line)
        self.rows = [row for row in rows if row.text.strip(",; ") and {*row.cells} - {"-", ""}]
        if not self.rows:
            raise self.error("the file is empty")
        self._foreign_mark = self._unused_decimal_mark()

    def error(self, message: str, row: Row | None = None) -> ValueError:
        return ValueError(self._located(message, [row.line] if row else []))

    def warn(self, message: str, row: Row | None = None) -> None:
        """Keep a warning for when the whole file has been read."""
        lines = self._warnings.setdefault(message, {})
        if row:
            lines[row.line] = None

    def warnings(self) -> list[str]:
        return [self._located(message, list(lines)) for message, lines in self._warnings.items()]

    def _located(self, message: str, lines: list[int]) -> str:
        listed = ", ".join(map(str, lines[:8])) + " and more" * (len(lines) > 8)
        place = f", line{'s' * (len(lines) > 1)} {listed}" if lines else ""
        return f"{self.path}{place}: {message}"

    def number(self, row: Row, cell: str) -> float:
        match = _NUMBER.fullmatch(cell)
        if match is None:
            fix = ": give the error a column of its own" * bool(
                re.search(r"\d ?(±|\+/?-|\(\d)", cell)
            )
            raise self.error(f"{quoted(cell)} is not a number{fix}", row)
        if self._foreign_mark in cell:
            raise self.error(
                f"{quoted(cell)} has another decimal mark than the rest of the file: use one "
                "mark, and no thousands separator",
                row,
            )
        value = float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
        if not math.isfinite(value):
            raise self.error(f"{quoted(cell)} is too large", row)
        return value

    def numbers(self, row: Row, *counts: int, words: list[str] | None = None) -> list[float]:
        """The row, or these `words` of it, as one of `counts` numbers."""
        words = row.words if words is None else words
        if len(words) not in counts:
            expected = " or ".join(map(str, counts))
            raise self.error(f"expected {expected} numbers, found {quoted(row.text)}", row)
        return [self.number(row, word) for word in words]

    def _unused_decimal_mark(self) -> str:
        marked = [
            (row, cell)
            for row in self.rows
            if not row.is_comment
            for cell in row.cells
            if ("." in cell or "," in cell) and is_number(cell)
        ]
        commas = [(row, cell) for row, cell in marked if "," in cell]
        if not commas and all(_THOUSANDS.fullmatch(cell) for _, cell in marked):
            self._refuse_thousands_points(marked)
        if not all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
            return "." if 2 * len(commas) > len(marked) else ","
        if commas and len(commas) == len(marked):
            row, cell = commas[0]
            raise self.error(
                f"the comma in {quoted(cell)} may mark decimals or thousands: write decimals "
                "with a point, and no thousands separator",
                row,
            )
        return ","

    def _refuse_thousands_points(self, marked: list[tuple[Row, str]]) -> None:
        """1.100 is in doubt between semicolons, or in a column with whole hundreds."""
        hundreds = {
            index
            for row in self.rows
            for index, cell in enumerate(row.cells)
            if not row.is_comment and re.fullmatch(r"\d{3}", cell)
        }
        for row, cell in marked:
            if self.delimiter == ";" or row.cells.index(cell) in hundreds:
                raise self.error(
                    f"the point in {quoted(cell)} may mark decimals or thousands: leave out any "
                    "thousands separator, or write one more decimal",
                    row,
                )


def _unwrapped(text: str) -> str:
    """Each record on its first line, followed by empty lines so that the others keep their number.

    Two ditto marks also enclose line breaks, but with rows of numbers between them.
    """

    def joined(cell: re.Match[str]) -> str:
        lines = cell[1].split("\n")
        has_rows = any(sum(map(is_number, re.split(r"[\s,;|]+", line))) > 1 for line in lines[1:])
        if has_rows and (lines[0].strip()[:1] in ",;|" or len(lines) > 2):
            return cell[0]
        return cell[0].replace("\n", "\0")

    lines = _QUOTED_CELL.sub(joined, text).split("\n")
    return "\n".join(line.replace("\0", " ") + "\n" * line.count("\0") for line in lines)


def _delimiter(lines: list[str]) -> str | None:
    """The delimiter that turns most lines into clean numbers; None stands for white space."""
    bare = [line for line in lines if line.strip() and not _COMMENT.match(line)]
    lines = bare + [line[1:] for line in lines if re.match(r"#\d", line)]  # sets such as "#2"
    sample = lines[:: 1 + len(lines) // 200]
    score: Counter[str | None] = Counter()
    for delimiter in (";", "\t", "|", ",", None):
        for line in sample:
            cells = [cell for cell in split(line, delimiter) if cell]
            text = [cell for cell in cells if not is_number(cell)]
            joined = any(_RUN_TOGETHER.search(c) and not re.search("[a-z]{2}", c) for c in text)
            score[delimiter] += len(cells) - len(text) >= 2 and not joined
    # White space also splits most delimited files, but it loses their empty cells.
    best = max(score.values(), default=0)
    return next((delimiter for delimiter in score if score[delimiter] > 0.7 * best), None)


def split(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line, without their quotes and padding."""
    if delimiter is None:
        return [in_quotes or bare for in_quotes, bare in _WORD.findall(_LONE_SIGN.sub(r"\1", line))]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _row(number: int, line: str, delimiter: str | None) -> Row:
    marker = ""
    if comment := _COMMENT.match(line):
        marker, line = comment[0].lstrip(), line[comment.end() :]
    elif "#" in line and '"' not in line:
        line = _TRAILING_COMMENT.sub("", line)
    return Row(number, line, split(line, delimiter), marker)


def without_decimal_mark(number: float) -> str:
    """For a cell of a file that may use either."""
    digits, exponent = f"{number:.14e}".replace(".", "").split("e")
    return f"{digits}e{int(exponent) - 14}"
