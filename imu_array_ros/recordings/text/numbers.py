"""Numbers as spreadsheets write them: with a decimal comma, thousands separators or brackets.

A cell such as 1,480 is ambiguous. It is read by the decimal mark that the other cells of its
column show, or else by that of the whole table.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable

SPACERS = " '\u2019\xa0\u202f\u2009"
"""Characters that separate thousands, and never mark the decimals."""
_GROUPED = re.compile(
    rf"[-+(\u2212]?[1-9]\d{{0,2}}(?P<separator>[.,{SPACERS}])"
    r"(?:\d{2,3}(?P=separator)){0,8}\d{3}(?:(?!(?P=separator))(?P<mark>[.,])\d*)?[)-]?"
)
_FRACTION = re.compile(r"[-+(\u2212]?\d*(?P<mark>[.,])\d+(?:[eE][-+]?\d+)?[)-]?")
_OTHER_MARK = {".": ",", ",": "."}
WHOLE_NUMBERS = 9
"""A column with this many different whole numbers of three digits, and no fraction, is a count."""


def tidy(cell: str) -> str:
    """Return a cell without thousands separators in the form that Python reads."""
    text = cell.replace(",", ".").replace("\N{MINUS SIGN}", "-").strip(" \t\n'\xa0\x1a")
    if text.endswith((")", "-")):  # the accounting formats (0.5) and 0.5-
        if text[0] + text[-1] == "()":
            return "-" + text[1:-1]
        if text[-1] == "-":
            return "-" + text[:-1]
    return text


def number(cell: str) -> float:
    try:
        return float(tidy(cell))
    except ValueError:
        return math.nan


def is_number(cell: str) -> bool:
    return math.isfinite(number(cell)) or bool(_GROUPED.fullmatch(cell.strip()))


def decimal_mark(cell: str) -> str:
    """Return the decimal mark that this cell proves, or nothing."""
    cell = cell.strip()
    if grouped := _GROUPED.fullmatch(cell):
        separator = grouped["separator"]
        is_repeated = cell.count(separator) > 1
        return grouped["mark"] or (_OTHER_MARK.get(separator, "") if is_repeated else "")
    fraction = _FRACTION.fullmatch(cell)
    return fraction["mark"] if fraction else ""


def _commonest(marks: Iterable[str]) -> str:
    counts = Counter(filter(None, marks))
    return max(counts, key=counts.__getitem__, default="")


def _whole_columns(probe: list[list[str]]) -> list[int]:
    cells = {(index, cell.strip()) for row in probe for index, cell in enumerate(row)}
    counts = Counter(index for index, cell in cells if len(cell) == 3 and cell.isdigit())
    return [index for index, count in counts.items() if count >= WHOLE_NUMBERS]


class Notation:
    """The decimal mark of each column of a table. A table of whole numbers has none."""

    def __init__(self, probe: list[list[str]], later: Iterable[list[str]], delimiter: str) -> None:
        """The `later` rows are read only if the first rows, the `probe`, prove no mark."""
        shown: dict[int, list[str]] = {}
        for cells in probe:
            for index, cell in enumerate(cells):
                if mark := decimal_mark(cell):
                    shown.setdefault(index, []).append(mark)
        self._by_column = {index: _commonest(marks) for index, marks in shown.items()}
        self._usual = _commonest(self._by_column.values()) or ("." if delimiter == "," else "")
        if not self._usual:
            marks = (decimal_mark(cell) for cells in later for cell in cells if not cell.isdigit())
            self._usual = next(filter(None, marks), "")
        if self._usual == ",":  # a time that runs 980, 990, 1,000 is whole even beside 0,25
            self._by_column = dict.fromkeys(_whole_columns(probe), "") | self._by_column
        in_use = {self._usual, *self._by_column.values()}
        separators = {mark for mark in ".," if in_use != {mark}} | set(SPACERS)
        pattern = f"[{''.join(separators - {delimiter})}]" + r"(?<=\d.)\d{3}(?!\d)"
        self._find_separator = re.compile(pattern).search

    def may_be_grouped(self, line: str) -> bool:
        """Tell cheaply whether `ungrouped` could change a cell of this line."""
        return '"' in line or bool(self._find_separator(line))

    def ungrouped(self, cells: list[str]) -> list[str]:
        """Return the cells without their thousands separators."""
        return [self._ungrouped(index, cell) for index, cell in enumerate(cells)]

    def _ungrouped(self, index: int, cell: str) -> str:
        grouped = _GROUPED.fullmatch(cell.strip())
        if not grouped or grouped["separator"] == self._by_column.get(index, self._usual):
            return cell
        return cell.replace(grouped["separator"], "")
