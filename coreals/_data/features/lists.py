"""Several values in one cell: lists and records, also as text, and tags between separators."""

import ast
import json
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from .cells import as_cell, is_number

_BRACKETS = {"[": "]", "{": "}", "(": ")"}
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*" """.strip()
_QUOTED_WITH_SPACES = re.compile(rf"(?:{_QUOTED})(?:\s+(?:{_QUOTED}))+")  # as NumPy prints text
_NUMPY_SCALAR = re.compile(rf"np\.\w+\(({_QUOTED}|[^()]*)\)")
_WRAPPED = re.compile(r"(?:array|tensor|set)\((\[.*\])?(?:,\s*\w+=[^\]]*)?\)", re.DOTALL)
_NAN = re.compile(rf"({_QUOTED})|\bnan\b")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan", re.IGNORECASE)
_NAMES_OF_A_RECORD = ("name", "label", "title", "tag")
_NOT_A_LITERAL = (MemoryError, RecursionError, SyntaxError, TypeError, ValueError)
_SURE_SEPARATORS = "|;,"
_SEPARATORS = "|;,\N{FULLWIDTH COMMA}\N{IDEOGRAPHIC COMMA}/"


def _literal(text: str) -> Any:
    """Return the value that JSON or Python would write so; None if there is none."""
    with suppress(*_NOT_A_LITERAL):
        return json.loads(text)
    with suppress(*_NOT_A_LITERAL), warnings.catch_warnings(action="ignore"):
        return as_cell(ast.literal_eval(text))
    return None


def numbers_in(text: str) -> list[float] | None:
    """Return the numbers between its separators; None if it has anything else."""
    parts = re.split(r"[\s,;|]+", text.strip())
    if not all(map(_NUMBER.fullmatch, parts)):
        return None
    return [int(part) if part.lstrip("+-").isdecimal() else float(part) for part in parts]


def opened(cell: Any) -> Any:
    """Return the list or the record that a cell of text spells, or else the cell itself."""
    if not isinstance(cell, str) or cell[-1:] not in _BRACKETS.values():
        return cell
    text = (wrapped[1] or "[]") if (wrapped := _WRAPPED.fullmatch(cell)) else cell
    if _BRACKETS.get(text[0]) != text[-1]:
        return cell
    text = _NUMPY_SCALAR.sub(r"\1", text)
    text = _NAN.sub(lambda found: found[1] or "None", text) if "'" in text else text
    inside = text[1:-1].strip()
    if _QUOTED_WITH_SPACES.fullmatch(inside):
        return [_literal(part) for part in re.findall(_QUOTED, inside)]
    if isinstance(value := _literal(text), list | dict):
        return value
    if text[0] == "(" or re.search(r"[\[\]{}]", inside):
        return cell
    # NumPy puts no commas between numbers, and Spark and PostgreSQL no quotes around words.
    return numbers_in(inside) or [part.strip().strip('"') for part in inside.split(",")]


def name_of_record(record: dict[Any, Any]) -> Any:
    """Return the value of its field with a name such as "name"; None if it has no such field."""
    fields = {str(key).casefold(): value for key, value in record.items()}
    return next((fields[name] for name in _NAMES_OF_A_RECORD if name in fields), None)


def tags_in(value: Any) -> Iterator[Any]:
    """Yield the values of a list, however nested. A record gives its name, or else its fields."""
    value = as_cell(value)
    if isinstance(value, list):
        for part in value:
            yield from tags_in(part)
    elif not isinstance(value, dict):
        if value is not None:
            yield value
    elif (name := name_of_record(value)) is not None:
        yield from tags_in(name)
    else:
        for key, field in value.items():
            if not (is_number(field) or isinstance(field, bool)):
                yield from (f"{key}: {tag}" for tag in tags_in(field))
            elif field:  # a count or a flag
                yield key


class Parting(NamedTuple):
    """What a separator makes of the distinct cells of a column."""

    example: str  # of a cell that has it
    are_short: bool  # whether the parts are, unlike those of sentences
    do_recur: bool
    alone: float  # the share of the parts of such cells that are whole cells elsewhere

    @classmethod
    def of(cls, counts: Counter[str], separator: str) -> "Parting | None":
        """Return None if no cell has the separator."""
        parted = {cell: cell.split(separator) for cell in counts if separator in cell}
        if not parted:
            return None
        parts = [part.strip() for each in parted.values() for part in each]
        distinct = set(parts) | (counts.keys() - parted.keys())
        n_rows_parted = sum(counts[cell] for cell in parted)
        n_tags = counts.total() + sum(counts[c] * (len(each) - 1) for c, each in parted.items())
        is_usual = separator in _SURE_SEPARATORS and n_rows_parted > counts.total() / 5
        return cls(
            example=min(parted),
            are_short=sum(tag.count(" ") for tag in distinct) < 2 * len(distinct),
            do_recur=len(distinct) < (max(n_tags / 2, len(counts)) if is_usual else len(counts)),
            alone=sum(part in counts for part in parts) / len(parts),
        )


def _texts(cells: list[Any]) -> Counter[str]:
    return Counter(cell for cell in cells if isinstance(cell, str))


def find_separator(cells: list[Any]) -> tuple[str, str]:
    """Return the separator that parts the cells into tags, or ""; and any cell that is in doubt."""
    counts, doubtful = _texts(cells), ""
    for separator in _SEPARATORS:
        parting = Parting.of(counts, separator)
        if parting is None or not parting.are_short:
            continue
        if separator == "|" or parting.do_recur or parting.alone >= 1 / 3:
            return separator, ""
        if parting.alone >= 1 / 10:
            doubtful = doubtful or parting.example
    return "", doubtful


def separator_of_tags(cells: list[Any]) -> str:
    """Return that of a column which is known to hold tags."""
    if separator := find_separator(cells)[0]:
        return separator
    counts = _texts(cells)
    for separator in _SEPARATORS:
        n_rows = sum(count for cell, count in counts.items() if separator in cell)
        if n_rows > (0 if separator in _SURE_SEPARATORS else counts.total() / 5):
            return separator
    by_spaces = Parting.of(counts, " ")
    are_single_words = by_spaces is not None and by_spaces.do_recur and by_spaces.alone >= 0.75
    return " " if are_single_words else "|"


def numbered_tags(cells: list[Any]) -> str:
    """Return a cell such as "101,104" if whole numbers are tags in these cells, or else "".

    Tags come in any place of a cell, unlike the thousands and the decimals of a number.
    """
    texts = _texts(cells)
    if not all(re.fullmatch(r"[1-9]\d*([,;| ] ?[1-9]\d*)*", text) for text in texts):
        return ""
    parted = {text: re.findall(r"\d+", text) for text in texts if not text.isdecimal()}
    firsts = {parts[0] for parts in parted.values()}
    others = {part for parts in parted.values() for part in parts[1:]}
    is_parted = any("|" in text for text in parted) or 2 * len(firsts & others) > len(others)
    return min(parted) if is_parted else ""
