"""Tables of numbers as spreadsheets and people save them: any usual separator, decimal points or commas."""

import csv
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from cutflow.errors import InputError

_SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENT = "#%!"
_BLANK = {"", "-", "--", "—", "nan", "na", "n/a", "#n/a", "n.a.", "none", "null", "?"}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?"
#: Also with a decimal comma, as a fraction, or with its error.
_LIKE_A_NUMBER = r"[+-]?(\d+(\.\d*|,\d+)?|[.,]\d+)(e[+-]?\d+|/\d+)?(\(\d+\)|\s*(±|\+/?-)\s*[\d.,]*\d)?"
_SEARCHED_LINES = 1000


class TableLine(NamedTuple):
    number: int
    cells: list[str]


class TextTable(NamedTuple):
    """The header, and the lines below it that are neither empty nor comments."""

    header: TableLine
    lines: list[TableLine]
    separator: str


def _cells(text: str, separator: str) -> list[str]:
    if separator == " ":
        # A unit in brackets belongs to the word before it, and so does an error after ±.
        cells = re.findall(r'"[^"]*"|\S+(?:\s+(?:\([^)]*\)|\[[^\]]*\]|(?:±|\+/?-)\s*[\d.,]+))?', text)
    else:
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            cells = [text]
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _comment(text: str) -> bool:
    """Whether a line is a comment, and does not merely start with a spreadsheet's #DIV/0! or #N/A."""
    text = text.lstrip(' "')
    return text.startswith(tuple(_COMMENT)) and not re.match(r"#(N/A|NV|[A-Z/0]+[!?])\W", text)


def _texts(content: str) -> list[str]:
    return content.translate(_FULL_WIDTH).split("\n")


def _table_below(header: TableLine, texts: list[str], separator: str) -> TextTable:
    below = [(number, text) for number, text in enumerate(texts, 1) if number > header.number and not _comment(text)]
    # Columns of numbers that are lined up with blanks often have tabs and spaces mixed.
    if separator == "\t" and any(
        re.search(r"\d +[-+.\d]", text) and text.count("\t") + 1 < len(header.cells) for _, text in below
    ):
        separator = " "
        header = TableLine(header.number, [cell for cell in header.cells if cell])
    lines = [TableLine(number, _cells(text, separator)) for number, text in below]
    return TextTable(header, [line for line in lines if any(line.cells)], separator)


def find_table(content: str, score: Callable[[list[str]], int]) -> TextTable | None:
    """The table under the first line, and with the separator, whose cells `score` takes best for a header."""
    texts = _texts(content)
    best, found = 0, None
    for at, text in enumerate(texts[:_SEARCHED_LINES]):
        for separator in _SEPARATORS:
            cells = _cells(text.lstrip(_COMMENT + " "), separator)
            if (points := score(cells)) > best:
                best, found = points, (TableLine(at + 1, cells), separator)
    return None if found is None else _table_below(found[0], texts, found[1])


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(re.fullmatch(_LIKE_A_NUMBER, cell.lower())) for cell in cells)


def find_numbers(content: str) -> TextTable | None:
    """The table that starts at the first line of numbers, whatever stands above it.

    A line of text with as many cells, just above, is its header. Otherwise the columns are called c1, c2, …
    """
    texts = _texts(content)
    rows = [(number, text) for number, text in enumerate(texts[:_SEARCHED_LINES], 1) if not _comment(text)]
    separator = max(_SEPARATORS, key=lambda mark: sum(_count_numbers(_cells(text, mark)) for _, text in rows))
    for number, text in rows:
        cells = _cells(text, separator)
        if _count_numbers(cells) < max(2, sum(not blank(cell) for cell in cells) / 2):
            continue
        above = _cells(texts[number - 2].lstrip(_COMMENT + " "), separator) if number > 1 else []
        if len(above) != len(cells) or _count_numbers(above):
            above = [""] * len(cells)
        header = [heading or f"c{place}" for place, heading in enumerate(above, 1)]
        return _table_below(TableLine(number - 1, header), texts, separator)
    return None


def blank(cell: str) -> bool:
    return cell.lower() in _BLANK


def _may_be_grouped(cell: str, mark: str) -> bool:
    return bool(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}", cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Which of the point and the comma these cells show to be a decimal mark. 1,234 shows nothing."""
    marks = set()
    for cell in cells:
        for number in re.findall(r"[\d.,]*\d", cell):
            if (used := re.findall(r"[.,]", number)) and not _may_be_grouped(number, used[-1]):
                marks.add(used[-1])
    return marks


def read_number(cell: str, marks: set[str]) -> float:
    """A number or a fraction, in a table that uses the decimal `marks`."""
    if re.fullmatch(r"[-+\d.,\s]+/[\d.,\s]+", cell):
        above, below = (read_number(part.strip(), marks) for part in cell.split("/", 1))
        if below:
            return above / below
    unclear = marks != {","} if _may_be_grouped(cell, ",") else _may_be_grouped(cell, ".") and "," in marks
    if unclear:
        raise InputError(
            f"{cell!r} is ambiguous, since its mark could be a decimal mark or separate thousands; "
            "use one decimal mark throughout, best the point, and no separator of thousands"
        )
    text = cell.lower()
    if re.fullmatch(r"[+-]?\d{1,3}([ ']\d{3})+([.,]\d*)?", text):
        text = re.sub("[ ']", "", text)
    if re.fullmatch(r"[+-]?\d{1,3}((,\d{3})+\.|(\.\d{3})+,)\d+", text):
        text = re.sub(r"[.,](?=.*[.,])", "", text)
    text = text.replace(",", ".")
    if not re.fullmatch(_NUMBER, text, re.ASCII) or not abs(float(text)) < 1e100:
        raise InputError(f"{cell[:40]!r} is not a number")
    return float(text)
