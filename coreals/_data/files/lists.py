"""Text with a line for each user, which lists their items, each as ``item`` or ``item:value``."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..._base.errors import InputError
from ..._problem.times import PLACES, Times
from ..entries import Entries, places_in_lists
from ..ids import Coded
from ..options import ReadOptions
from ..tables.cells import Cells, no_ratings, parse_good_rows, to_numpy
from ..tables.id_cells import read_ids
from ..tables.number_cells import read_numbers
from ..tables.table import Table
from .dialect import COMMENT, SAMPLE, given_separator, head_of

_PAIR = r"^[^:]+:[+-]?[\d.]+([eE][+-]?\d+)?$"
_ONLY_NUMBERS = re.compile(r'[\d\s,;:.\[\]"]*')
_PADDING = ' \t"[]'


def _first_lines(data: bytes) -> list[str]:
    lines = head_of(data).decode().split("\n")[:SAMPLE]
    return [line for line in lines if line.strip() and not COMMENT.match(line)]


def detect_layout(data: bytes) -> str | None:
    """Return "lists" or "counted-lists" for lines of numbers that can only be lists, else None."""
    lines = _first_lines(data)
    if not lines or not all(map(_ONLY_NUMBERS.fullmatch, lines)):
        return None
    if any(re.search(r"::|[,;\t] *[,;\t]", line) for line in lines):  # empty cells of a table
        return None
    rows = [re.findall(r"[\d:.]+", line) for line in lines]
    widths = Counter(map(len, rows))
    has_pairs = max(widths) > 2 and all(re.match(_PAIR, cell) for row in rows for cell in row[1:])
    has_decimals = not has_pairs and any("." in line for line in lines)
    if has_decimals or not (has_pairs or len(widths) >= 3):
        return None
    if all(row[:1] == [str(len(row) - 1)] for row in rows):
        return "counted-lists"
    return "lists" if has_pairs or max(widths.values()) <= 0.6 * len(rows) else None


class _Lines(Table):
    """The words of the lines, in one column."""

    untyped = True

    def __init__(self, data: bytes, options: ReadOptions) -> None:
        super().__init__(None, 1)
        lines = pc.split_pattern(pa.array([data.decode()], pa.large_string()), "\n").flatten()
        numbers = np.flatnonzero(~to_numpy(pc.match_substring_regex(lines, r"^\s*([#%]|$)")))
        numbers = numbers[1:] if options.header else numbers
        split = _split(lines.take(numbers), data, options.sep)
        words = pc.utf8_trim(split.flatten(), _PADDING)
        is_word = to_numpy(pc.not_equal(words, ""))
        self._words = pa.chunked_array([words.filter(is_word)])
        #: The number of each word's line, from 1.
        self.line_of = numbers[to_numpy(pc.list_parent_indices(split))[is_word]] + 1

    def read(self, columns: Sequence[int], numeric: Collection[int] = ()) -> list[Any]:
        return [self._words]

    def where(self, row: int) -> str:
        return f"line {self.line_of[row]}"


def _split(lines: Any, data: bytes, sep: str | None) -> Any:
    """Return each line's words. Between commas, semicolons or tabs, text ids may have spaces."""
    if sep is not None:
        return pc.split_pattern(lines, given_separator(sep))
    head = "".join(_first_lines(data))
    if not re.search("[,;\t]", head):
        return pc.utf8_split_whitespace(lines)
    if _ONLY_NUMBERS.fullmatch(head):
        return pc.split_pattern_regex(lines, r"[\s,;]+")
    return pc.split_pattern_regex(lines, r"[,;\t]|: ")


def _check_counts(counts: Cells, n_items: NDArray[Any], options: ReadOptions) -> NDArray[np.bool_]:
    """Return a mask of the lines that have as many items as they say, and report the others."""
    right = to_numpy(pc.equal(counts.column, pc.cast(pa.array(n_items), pa.large_string())))
    if right.all():
        return right
    at = int(right.argmin())
    fault = f"but the line has {n_items[at]} items"
    if not options.skips_bad_rows:
        counts.reject(~right, fault)
    counts.table.skipped.add(int((~right).sum()), counts.describe(~right, fault))
    return right


def _items_and_values(words: Cells) -> list[Cells]:
    """Return the column of items, and one of values too if most words are ``item:value``."""
    text = words.column
    if to_numpy(pc.match_substring_regex(text[:SAMPLE], _PAIR)).mean() <= 0.5:
        return [words]
    pairs = pc.extract_regex(text, r"^(?P<item>.*?)(?::(?P<value>[^:]*))?$")
    return [
        Cells(words.table, f"the {role}", pc.struct_field(pairs, role), words.rows)
        for role in ("item", "value")
    ]


def read_lists(data: bytes, layout: str, options: ReadOptions) -> Entries:
    """Return the entries of the lists. A user whose line has no items is kept, with no ratings."""
    table = _Lines(data, options)
    (words,) = table.read([0])
    if len(words) == 0:
        raise InputError("it is empty")
    starts_line = np.diff(table.line_of, prepend=0) > 0
    user_of_word = np.cumsum(starts_line) - 1
    first_words = pc.utf8_rtrim(words.filter(starts_line), ":")
    is_item = ~starts_line
    if layout == "counted-lists":
        counts = Cells(table, "the count", first_words, np.flatnonzero(starts_line))
        is_item &= _check_counts(counts, np.bincount(user_of_word) - 1, options)[user_of_word]
        users = Coded(np.arange(len(first_words)), None, len(first_words))
    else:
        users = read_ids(Cells(table, "the user", first_words, np.flatnonzero(starts_line)))
    if not is_item.any():
        raise InputError("no line lists an item") if not table.skipped.count else no_ratings(table)

    def parse(columns: list[Cells]) -> Entries:
        values = read_numbers(columns[1]) if len(columns) > 1 else None
        codes = users.codes[user_of_word[columns[0].rows]]
        times = Times(places_in_lists(codes), PLACES)
        return Entries(users._replace(codes=codes), read_ids(columns[0]), values, times)

    items = Cells(table, "the item", words.filter(is_item), np.flatnonzero(is_item))
    entries = parse_good_rows(_items_and_values(items), parse, options.skips_bad_rows)
    if entries is None:
        raise no_ratings(table)
    table.skipped.report()
    return entries
