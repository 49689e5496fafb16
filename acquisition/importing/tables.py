"""Tables of numbers in text files, with whatever titles, headers and remarks surround them."""

import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from acquisition.errors import DataError
from acquisition.importing.cells import (
    find_separator,
    is_number,
    is_word,
    settles_decimal_mark,
    split,
    to_number,
)
from acquisition.importing.limits import MAX_TABLE_CELLS, MAX_TABLE_LINES, MAX_TEXT_BYTES
from acquisition.text import quoted, read_text

_BLANK = re.compile(r'[\s,;|"]*|```\w*\s*|"?sep=."?\s*')
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//)+\s*")
_MAX_HEADING_LINES = 500
_SAMPLED_LINES = 25
_SAMPLED_CHARACTERS = 4000


@dataclass(frozen=True)
class Table:
    """The columns that hold numbers. Cells without a finite number are NaN until asked for."""

    path: Path
    cells: NDArray[np.float64]
    # The file's line for each row, and its column for each column, both from 1.
    lines: list[int]
    places: list[int]
    # For each column, the cells of up to two header rows.
    labels: list[tuple[str, ...]]
    # The rows above the numbers, or beside them in the older Tektronix layout.
    heading: list[list[str]]
    decimal_mark: str
    # By column: the row and the text of its first cell that is neither a number nor empty.
    faults: dict[int, tuple[int, str]]

    @property
    def width(self) -> int:
        return self.cells.shape[1]

    def name(self, column: int) -> str:
        return " ".join(self.labels[column])

    def where(self, row: int, column: int) -> str:
        return f"{self.path}, line {self.lines[row]}, column {self.places[column]}"

    def column(self, column: int, rows: slice = slice(None)) -> NDArray[np.float64]:
        """Finite values, or an error that names the first cell without one."""
        gaps = np.arange(len(self.cells))[rows][~np.isfinite(self.cells[rows, column])]
        if column in self.faults or len(gaps):
            row, text = self.faults.get(column) or (gaps[0], "")
            found = f"{quoted(text)} is not a finite number" if text else "the cell is empty"
            raise DataError(f"{self.where(row, column)}: {found}. Correct it, or export again.")
        return self.cells[rows, column]

    def columns(self, columns: list[int]) -> NDArray[np.float64]:
        return np.column_stack([self.column(column) for column in columns])


@dataclass(frozen=True)
class _Line:
    number: int
    text: str
    is_comment: bool


def read_table(path: str | Path, *, warn: bool = False) -> Table:
    """Read a table; ``warn`` says that its words matter enough to warn of a guessed code page."""
    path = Path(path)
    lines = _lines(read_text(path, max_bytes=MAX_TEXT_BYTES, warn=warn), path)
    separator = find_separator([line.text[:_SAMPLED_CHARACTERS] for line in _sample(lines)])
    _check_size(lines, separator, path)
    width, columns = _numeric_columns([split(line.text, separator) for line in _sample(lines)])
    if not columns:
        raise _no_numbers(path, lines)
    beside = _settings_beside(lines, separator)
    columns = [column for column in columns if column >= 3 or not beside]
    start = _first_row(lines, separator, width, columns, path)
    body = [line for line in lines[start:] if not line.is_comment]
    mark = _decimal_mark(body, separator, columns, path)
    cells, faults = _parse(body, separator, width, columns, mark, path)
    if start:
        _check_is_header(lines[start - 1], separator, columns, cells[:, 0], path)
    return Table(
        path=path,
        cells=cells,
        lines=[line.number for line in body],
        places=[column + 1 for column in columns],
        labels=_labels(lines[:start], separator, width, columns),
        heading=[split(line.text, separator) for line in lines[:start]] + beside,
        decimal_mark=mark,
        faults=faults,
    )


def _lines(text: str, path: Path) -> list[_Line]:
    if text.count("\n") > MAX_TABLE_LINES:
        raise DataError(
            f"{path} has more than {MAX_TABLE_LINES:,} lines, which is the limit for a table. "
            "Export a shorter record, or save it as .npy."
        )
    lines = []
    for number, line in enumerate(text.split("\n"), start=1):
        if not _BLANK.fullmatch(line):
            comment = _COMMENT.match(line)
            lines.append(_Line(number, line[comment.end() :] if comment else line, bool(comment)))
    return lines


def _sample(lines: list[_Line]) -> list[_Line]:
    """Some lines with digits from the second half, where titles and headers are least likely."""
    lines = [line for line in lines if not line.is_comment and re.search(r"\d", line.text)]
    lines = lines[len(lines) // 2 :]
    return lines[:: max(1, len(lines) // _SAMPLED_LINES)]


def _check_size(lines: list[_Line], separator: str | None, path: Path) -> None:
    widest = max((line.text for line in lines), key=len, default="")
    if separator:
        width = widest.count(separator) + 1
    else:
        width = sum(1 for _ in islice(re.finditer(r"\S+", widest), MAX_TABLE_LINES + 1))
    if width > MAX_TABLE_LINES or width * len(lines) > MAX_TABLE_CELLS:
        raise DataError(
            f"{path} is past the limit for a table: {MAX_TABLE_LINES:,} columns, or "
            f"{MAX_TABLE_CELLS:,} cells. Save it as .npy or .mat."
        )


def _numeric_columns(rows: list[list[str]]) -> tuple[int, list[int]]:
    """How many cells a row has, up to its last number, and which of them hold numbers."""
    columns = []
    for column in range(max(map(len, rows), default=0)):
        cells = [row[column] for row in rows if column < len(row) and row[column]]
        if cells and sum(map(is_word, cells)) <= len(cells) / 2:
            columns.append(column)
    return (columns[-1] + 1 if columns else 0), columns


def _no_numbers(path: Path, lines: list[_Line]) -> DataError:
    seen = f" Line {lines[-1].number} reads {quoted(lines[-1].text)}." if lines else ""
    return DataError(
        f"{path} holds no table of numbers.{seen} Give plain numbers, separated by commas, "
        "semicolons, tabs or spaces."
    )


def _settings_beside(lines: list[_Line], separator: str | None) -> list[list[str]]:
    """Older Tektronix scopes put their settings in three columns to the left of the trace."""
    rows = [split(line.text[:200], separator) for line in lines[:40]]
    if any(len(row) >= 5 and row[0].lower() == "record length" and row[4] for row in rows):
        return [row[:3] for row in rows if row[0]]
    return []


def _first_row(
    lines: list[_Line], separator: str | None, width: int, columns: list[int], path: Path
) -> int:
    for index, line in enumerate(lines[:_MAX_HEADING_LINES]):
        row = split(line.text, separator)
        cells = [row[column] for column in columns if column < len(row)]
        if line.is_comment or not cells or not cells[0] or is_word(cells[0]):
            continue
        # A title or a setting may hold a number too.
        words = sum(map(is_word, cells if len(row) >= width else row))
        if words == 0 or (len(row) >= width and words <= len(cells) / 2):
            below = lines[index + 1 : index + 2]
            if not (below and _is_units_row(split(below[0].text, separator), columns)):
                return index
    raise _no_numbers(path, lines)


def _is_units_row(row: list[str], columns: list[int]) -> bool:
    return len(columns) > 1 and all(c < len(row) and is_word(row[c]) for c in columns)


def _check_is_header(
    line: _Line, separator: str | None, columns: list[int], first: NDArray[np.float64], path: Path
) -> None:
    """A word and then numbers is a header above an axis; anywhere else it is a damaged row."""
    row = split(line.text, separator)
    if line.is_comment or len(columns) < 2 or len(row) <= columns[-1]:
        return
    if all(is_number(row[column]) for column in columns[1:]) and not np.all(np.diff(first) > 0):
        raise DataError(
            f"{path}, line {line.number}, column {columns[0] + 1}: {quoted(row[columns[0]])} is "
            "not a number. Correct it, or put # before the line if it is not data."
        )


def _decimal_mark(body: list[_Line], separator: str | None, columns: list[int], path: Path) -> str:
    # Without proof, a point is decimal, except between the semicolons of a decimal-comma country.
    doubtful = re.compile("[.,]" if separator == ";" else ",")
    doubt = None
    for line in body:
        if "." not in line.text and "," not in line.text:
            continue
        row = split(line.text, separator)
        for cell in (row[column] for column in columns if column < len(row)):
            if is_number(cell) and (mark := settles_decimal_mark(cell)):
                return mark
            if doubt is None and is_number(cell) and doubtful.search(cell):
                doubt = f"{path}, line {line.number}: {quoted(cell)}"
    if doubt:
        raise DataError(
            f"{doubt} could have a decimal mark or a thousands separator, and no other number "
            "settles which. Save the table without thousands separators, or with more decimals."
        )
    return "."


def _parse(
    body: list[_Line], separator: str | None, width: int, columns: list[int], mark: str, path: Path
) -> tuple[NDArray[np.float64], dict[int, tuple[int, str]]]:
    values = np.empty((len(body), len(columns)))
    faults: dict[int, tuple[int, str]] = {}
    for index, line in enumerate(body):
        row = split(line.text, separator)
        if len(row) < width or any(map(is_number, row[width:])):
            raise DataError(
                f"{path}, line {line.number} has {len(row)} cells where other lines have {width}: "
                f"{quoted(line.text.strip())}. If the file was cut short, copy it again; if the "
                "line is not data, put # before it."
            )
        cells = row if len(row) == len(columns) else [row[column] for column in columns]
        values[index] = _numbers(cells, mark)
        if not np.isfinite(values[index]).all():
            for column in np.flatnonzero(~np.isfinite(values[index])).tolist():
                if cells[column]:
                    faults.setdefault(column, (index, cells[column]))
    return values, faults


def _numbers(cells: list[str], mark: str) -> list[float]:
    if mark == ".":
        try:
            return list(map(float, cells))
        except ValueError:
            pass
    return [to_number(cell, mark) for cell in cells]


def _labels(
    heading: list[_Line], separator: str | None, width: int, columns: list[int]
) -> list[tuple[str, ...]]:
    rows: list[list[str]] = []
    below = None
    for line in reversed(heading[-2:]):
        row = _header_cells(line.text, separator, width)
        if len(row) < width or (below is not None and line.number != below - 1):
            break
        rows.insert(0, row)
        below = line.number
    return [tuple(row[column] for row in rows if row[column]) for column in columns]


def _header_cells(text: str, separator: str | None, width: int) -> list[str]:
    """Between blanks, or in a comment, names need not be separated as the numbers are."""
    if separator and len(row := split(text, separator)) >= width:
        return row
    for gap in (r"\s*[,;\t]\s*", r"\s{2,}", r"\s+(?![\s(\[])"):
        if len(row := re.split(gap, text.strip()[:100_000])) == width:
            return [cell.strip('"') for cell in row]
    return []
