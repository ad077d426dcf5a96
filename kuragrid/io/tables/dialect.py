"""Split text into rows of cells: find its delimiter and the quotes that it uses."""

import csv
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from ..network import ReadError

COMMENT_MARK = "\0"  # starts the first cell of a comment, which is kept since it may be the header
_COMMENT = ("#", "%", "//")
_DELIMITERS = "\t;|,#"  # a rarer mark comes before the comma, which cells often contain
_SAMPLED_LINES = 400
_LINES_BEFORE_HEADER = 20


class Row(NamedTuple):
    line: int
    cells: list[str]


def split_text(
    path: Path, text: str, is_header: Callable[[list[str]], bool], delimiter: str | None, single_quotes: bool = True
) -> tuple[list[Row], str]:
    """The rows, and the delimiter that was given or found."""
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        lines[0] = ""
        delimiter = delimiter or declared[1]
    sample = [line for line in lines[:_SAMPLED_LINES] if line.strip() and not _is_comment(line)]
    if delimiter not in (None, " ") and not any(str(delimiter) in line for line in sample):
        delimiter = None  # it was meant for the other table
    delimiter = delimiter or _delimiter_of_header(sample, is_header) or _commonest_delimiter(sample)
    # Files saved by this package use apostrophes to mark text, and never as quotes.
    may_be_single = single_quotes and "kuragrid_" not in lines[0]
    is_single = may_be_single and _quoted_cells(lines, delimiter, "'") > _quoted_cells(lines, delimiter, '"')
    try:
        return list(_split(lines, delimiter, "'" if is_single else '"')), delimiter
    except (csv.Error, ValueError) as error:
        raise ReadError(f"{path}, {error}") from None


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT)


def _quoted_cells(lines: list[str], delimiter: str, quote: str) -> int:
    edge = re.escape(delimiter)
    cell = re.compile(rf"(?:^|{edge}) ?{quote}(?:[^{quote}]|{quote}{quote})*+{quote}(?= ?(?:{edge}|$))")
    return sum(len(cell.findall(line)) for line in lines)


def _split(lines: list[str], delimiter: str, quote: str) -> Iterator[Row]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    position = 0
    row_begins = True

    def feed() -> Iterator[str]:
        nonlocal position, row_begins
        for position, line in enumerate(lines, 1):  # noqa: B007
            is_comment = row_begins and _is_comment(line)
            row_begins = False
            # A stray quote in a comment must not swallow the lines after it.
            yield (COMMENT_MARK + line.replace(quote, "") if is_comment else line) + "\n"

    first = 1
    for cells in csv.reader(feed(), delimiter=delimiter, quotechar=quote, skipinitialspace=True):
        if position == len(lines) and position > first and cells and cells[-1].endswith("\n"):
            raise csv.Error(f"line {first}: a quote is opened and never closed")
        yield Row(first, cells)
        first = position + 1
        row_begins = True


def _delimiter_of_header(sample: list[str], is_header: Callable[[list[str]], bool]) -> str | None:
    for number, line in enumerate(sample[:_LINES_BEFORE_HEADER], 1):
        for mark in _DELIMITERS:
            is_used_below = all(mark in below for below in sample[number : number + 1])
            if mark in line and is_used_below and is_header(line.split(mark)):
                return mark
    return None


def _commonest_delimiter(sample: list[str]) -> str:
    """Of the marks that split most lines, the first that leaves no other mark in the first two cells."""
    sample = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in sample]
    shares = {mark: sum(mark in line for line in sample) for mark in _DELIMITERS}
    enough = max(1, 0.5 * len(sample), 0.8 * max(share for mark, share in shares.items() if mark != "#"))
    common = [mark for mark in _DELIMITERS if shares[mark] >= enough]

    def leaves_clean_ends(mark: str) -> bool:
        # In a table with spaces, "#" starts a remark or belongs to a name.
        others = set(common + [" "] * (mark == "#")) - {mark}
        ends = ("".join(line.split(mark)[:2]) for line in sample if mark in line)
        return sum(others.isdisjoint(text) for text in ends) > shares[mark] / 2

    mark = next(filter(leaves_clean_ends, common), common[0] if common and common != ["#"] else " ")
    spaced = [line for line in sample if re.fullmatch(r"[^,\s]+( +[^,\s]+)+ +-?\d+(,\d+)?", line)]
    return " " if mark == "," and len(spaced) >= shares[mark] else mark
