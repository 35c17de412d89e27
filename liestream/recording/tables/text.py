"""The text of a table: its encoding, separator and header, and the numbers in its rows."""

import codecs
import csv
import math
import re
import statistics
import unicodedata
from array import array
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from liestream.errors import InputError
from liestream.messages import Array

_MAX_LINE = 100_000  # characters
_MAX_NUMBER = 1e100  # beyond any reading, and far from overflowing in a change of units
_SAMPLE_LINES = 300
_SEPARATORS = "\t;,| "
_COMMENTS = ("#", "%", "//", "```")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NUMBER = re.compile(r"[-+\u2212]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
_UNIT = re.compile(r"[\[(]?([mnuµ]?s|sec|m|mm|cm|rad|deg|°|n.?m|m?a|-|)(/s)?[\])]?", re.IGNORECASE)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Rows(NamedTuple):
    """Numbers of a table. `elapsed` is `times` minus the first, subtracted exactly: epoch stamps lose no digit."""

    lines: NDArray[np.int64]
    values: Array
    times: Array
    elapsed: Array


@dataclass(frozen=True)
class Sheet:
    """A table's file and dialect. Without a header, `header_line` is None and the names are empty."""

    path: Path
    encoding: str
    separator: str
    names: tuple[str, ...]
    header_line: int | None
    first_line: int

    def error(self, line: int | None, problem: str) -> InputError:
        """An error that names the file and the line, by default the header's."""
        return InputError(f"{self.path}, line {line or self.header_line or self.first_line}: {problem}")

    def label(self, index: int) -> str:
        """A column, as a message names it."""
        return f"column {self.names[index][:60]!r}" if self.names[index] else f"column {index} (counted from 0)"

    def read(self, indices: Sequence[int], time: int | None = None) -> Rows:
        """The finite numbers in these columns, and those of a column of times, which must not run backwards."""
        lines, values, times, elapsed = array("q"), array("d"), array("d"), array("d")
        start = last = Decimal(0)
        comma = point = 0  # the first line with each decimal mark
        wanted = [*indices] if time is None else [*indices, time]
        for line, row in self._rows():
            cells = [row[index] for index in wanted]
            joined = "".join(cells)
            point = point or ("." in joined and line)
            try:
                numbers = list(map(float, cells))
                plain = math.hypot(*numbers) < _MAX_NUMBER and "_" not in joined  # Python would read 1_0 as 10
            except ValueError:
                plain = False
            if not plain:
                cells = [self._cleaned(line, *place, place[0] == time) for place in zip(wanted, cells, strict=True)]
                numbers = list(map(float, cells))
                comma = comma or ("," in joined and line)
            if comma and point:
                raise self.error(
                    line,
                    f"numbers have a comma on line {comma} and a point on line {point}, so either may group "
                    "thousands; save the table with one decimal mark and no grouping",
                )
            if time is not None:
                times.append(numbers.pop())
                now = Decimal(cells[-1] if times[-1] else 0)  # Decimal refuses a zero with a vast exponent
                if not lines:
                    start = now
                elif now < last:
                    raise self.error(
                        line, f"time runs backwards, from {last} on line {lines[-1]} to {now}; sort or split the table"
                    )
                last = now
                elapsed.append(float(now - start))
            lines.append(line)
            values.extend(numbers)
        table = np.frombuffer(values).reshape(len(lines), len(indices))
        return Rows(np.frombuffer(lines, np.int64), table, np.frombuffer(times), np.frombuffer(elapsed))

    def _cleaned(self, line: int, index: int, cell: str, is_time: bool) -> str:
        text = unicodedata.normalize("NFKC", cell).strip().replace(",", ".").replace("\u2212", "-")
        try:
            if abs(float(text)) < _MAX_NUMBER and "_" not in text:
                return text
        except ValueError:
            if is_time and (seconds := _date_seconds(text)) is not None:
                return str(seconds)
        found = f"holds {cell.strip()[:40]!r}" if text else "is empty"
        needed = "a number or a date such as 2024-05-17 09:30:00.25" if is_time else "a finite number without grouping"
        raise self.error(line, f"{self.label(index)} {found}, where {needed} is needed; correct or delete the row")

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        line, width = 0, len(self.names)

        def texts() -> Iterator[str]:
            nonlocal line
            for line, text in _lines(self.path, self.encoding):
                if line >= self.first_line and not _is_comment(text):
                    yield text.strip() if self.separator == " " else text

        try:
            for row in csv.reader(texts(), delimiter=self.separator, skipinitialspace=True, strict=True):
                if len(row) < width or (len(row) > width and "".join(row[width:]).strip()):
                    remedy = "complete or delete the row" if len(row) < width else "look for a stray separator"
                    raise self.error(line, f"the row has {len(row)} cells and the table {width} columns; {remedy}")
                yield line, row
        except csv.Error as error:
            raise self.error(line, f"a quotation mark here or above is out of place ({error})") from None


def open_sheet(path: Path) -> Sheet:
    """Detects a table's encoding, separator and header from its first lines."""
    encoding = _encoding(path)
    with closing(_lines(path, encoding)) as lines:
        sample = list(islice(lines, _SAMPLE_LINES))
    body = [(line, text) for line, text in sample if not _is_comment(text)]
    separator = max(_SEPARATORS, key=lambda mark: _share_of_numbers([_split(text, mark) for _, text in body[-20:]]))
    counts = [_count_numbers(_split(text, separator)) for _, text in body]
    usual = [count for count in counts if count >= 2]
    if not usual:
        raise InputError(f"{path} has no row of numbers in its first {_SAMPLE_LINES} lines; give a table such as CSV")
    enough = max(2, statistics.median(usual) / 2)
    first_line, first = next(row for row, count in zip(body, counts, strict=True) if count >= enough)
    width = len(_trimmed(_split(first, separator)))
    header_line, names = _header([row for row in sample if row[0] < first_line], separator, width)
    if header_line is not None:  # A first row with gaps is to be refused, not taken for a title.
        first_line = next(line for (line, _), count in zip(body, counts, strict=True) if count and line > header_line)
    return Sheet(path, encoding, separator, tuple(names), header_line, first_line)


def _header(above: list[tuple[int, str]], separator: str, width: int) -> tuple[int | None, list[str]]:
    """The nearest line above the numbers that names them. It may be a comment, and have a row of units below."""
    units: list[str] = []
    for line, text in sorted(above, key=lambda row: (_is_comment(row[1]), -row[0])):
        names = _trimmed(_split(text.lstrip("#%/ "), separator))
        if separator == " ":
            names = re.findall(r"\S+(?: [\[(]\S+[\])])?", " ".join(names)) if '"' not in text else names
        words = sum(bool(name) and not _NUMBER.fullmatch(name) for name in names)
        prose = _is_comment(text) or separator == " "
        if words < max(2, width / 2) or (prose and len(names) != width):
            continue
        if not units and all(map(_UNIT.fullmatch, names)):
            units = [f" [{name.strip('[]()')}]" if name else "" for name in names]
            continue
        return line, [name + unit for name, unit in zip(names, units + [""] * len(names), strict=False)]
    return None, [""] * width


def _encoding(path: Path) -> str:
    if not path.is_file():
        raise InputError(f"{path} is not a file; give the path of a table such as CSV")
    try:
        with path.open("rb") as file:
            head = file.read(1 << 16)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, high in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high.count(0) > 0.8 * len(high):
            return encoding
    if b"\0" in head[:1024]:
        raise InputError(f"{path} is not text; save a spreadsheet as CSV, and unpack an archive")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # Code pages agree on digits, so a wrong guess can only garble a name.
    return "utf-8"


def _lines(path: Path, encoding: str) -> Generator[tuple[int, str], None, None]:
    """The lines that hold more than separators, with their numbers."""
    with path.open(encoding=encoding, errors="replace") as file:
        for line, text in enumerate(iter(lambda: file.readline(_MAX_LINE + 1), ""), 1):
            if len(text) > _MAX_LINE:
                raise InputError(f"{path}, line {line}: over {_MAX_LINE} characters; a table has a row a line")
            if text.strip(_SEPARATORS + '"\n\x1a\xa0'):
                yield line, text


def _is_comment(text: str) -> bool:
    # A spreadsheet's #N/A in the first cell is a row with a bad value.
    return text.lstrip().startswith(_COMMENTS) and not re.match(r"#(N/A|NV|[A-Z/0]+[!?]|#+[,;\t])", text)


def _split(text: str, separator: str) -> list[str]:
    text = text.strip() if separator == " " else text
    return [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])]


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count_numbers(cells: list[str]) -> int:
    return sum(len(cell) < 100 and bool(_NUMBER.fullmatch(cell) or _date_seconds(cell)) for cell in cells)


def _share_of_numbers(rows: list[list[str]]) -> float:
    return sum(count / sum(map(bool, row)) for row in rows if (count := _count_numbers(row)) >= 2)


def _date_seconds(text: str) -> Decimal | None:
    parts = re.fullmatch(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(\.\d+)?( ?Z| ?[-+][\d:]+)?", text)
    if parts is None:
        return None
    try:
        moment = datetime.fromisoformat(parts[1] + (parts[3] or "Z").strip())
    except ValueError:
        return None
    return (moment - _EPOCH) // timedelta(seconds=1) + Decimal(parts[2] or 0)
