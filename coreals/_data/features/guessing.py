"""The type of a column of features. Where it is in doubt, a warning says how to settle it."""

import re
from collections import Counter
from datetime import date, time, timedelta
from typing import Any

import numpy as np

from ..._base.advice import offer, on_command_line, warn, with_remedies
from ..names import is_name_of_ids
from .cells import RawColumn, is_number, sample_of
from .lists import find_separator, name_of_record, numbered_tags, opened
from .notation import DATES, Notation
from .numbers import Reading, as_vector, read_scalars, read_vectors
from .words import count_gaps_between_words

#: The endings by which the headers of RecBole's files declare their columns.
DECLARED_TYPES = {
    ":token": "category",
    ":token_seq": "tags",
    ":float": "number",
    ":float_seq": "number",
}
_CODE = re.compile(r"0\d+")
_FEWEST_TO_BE_UNIQUE = 20
_MOST_STRAYS = 0.2
_FEW_VALUES = 10


def offer_type(remedy: str, name: str, type: str) -> str:
    """Return the remedy with the entry of ``feature_types`` in place of its ``{}``."""
    return offer(remedy, feature_types=f"{name}={type}" if on_command_line() else {name: type})


def _in_doubt(name: str, type: str, example: Any, fault: str, other: str) -> str:
    """Warn, and return the type."""
    taken = "was left out" if type == "ignore" else f"was read as {type}"
    problem = f"the feature {name!r} {fault}, such as {repr(example)[:60]}, and {taken}"
    remedies = offer_type("pass {} to confirm that", name, type), offer_type("{}", name, other)
    warn(with_remedies(problem, *remedies))
    return type


def _is_unique(cells: list[Any]) -> bool:
    return len(set(map(str, cells))) == len(cells) >= _FEWEST_TO_BE_UNIQUE


def _type_of_labels(name: str, cells: list[Any]) -> str:
    if _is_unique(cells):
        return _in_doubt(name, "ignore", cells[0], "differs in every row, as an id does", "text")
    return "category"


def _are_vectors(lists: list[list[Any]]) -> bool:
    """Return whether they are embeddings or flags, and not tags that happen to be numbers."""
    parts = [part for each in lists for part in each]
    numbers = list(filter(is_number, parts))
    if len(numbers) <= len(parts) / 2:
        return False
    if any(isinstance(number, float) and not number.is_integer() for number in numbers):
        return True
    has_floats = any(isinstance(number, float) for number in numbers)
    has_repeats = any(len(set(map(str, each))) < len(each) for each in lists)
    return len(set(map(len, lists))) == 1 and (has_floats or has_repeats)


def _is_record_of_numbers(cell: Any) -> bool:
    return isinstance(cell, dict) and all(map(is_number, cell.values()))


def _type_of_lists(raw: RawColumn, sample: list[Any]) -> str:
    """Return that of a column of which ``sample`` has some opened cells."""
    lists = [cell for cell in sample if isinstance(cell, list) and cell]
    is_cut_short = any("..." in str(each[0]) and len(each) == 1 for each in lists[:1])
    if is_cut_short or _are_vectors(lists):
        reading = read_vectors(raw, Notation(), None)
        if reading.share_of_strays <= 0.5:
            return "number"
        fault = "has vectors that are cut short or differ in length"
        return _in_doubt(raw.name, "ignore", min(reading.strays), fault, "tags")
    fields = {tuple(cell) if _is_record_of_numbers(cell) else None for cell in sample}
    if len(fields) == 1 and None not in fields:  # as tags, every row would have the same
        if len(set(map(str, sample))) <= 2 * _FEW_VALUES:
            return "category"
        return _in_doubt(raw.name, "ignore", sample[0], "has records of numbers", "category")
    records = (part for each in lists for part in each if isinstance(part, dict))
    for record in records:
        if name_of_record(record) is None:
            return _in_doubt(raw.name, "tags", record, "has records without a name", "ignore")
    return "tags"


def _type_of_numbers(raw: RawColumn, filled: list[Any], reading: Reading) -> str:
    """Return that of a column nearly all of whose cells can be read as numbers."""
    texts = [cell for cell in filled if isinstance(cell, str)]
    numbers = reading.numbers[np.isfinite(reading.numbers)]
    counts_rows = len(numbers) >= _FEWEST_TO_BE_UNIQUE and (np.diff(numbers) == 1).all()
    if is_name_of_ids(raw.name) or counts_rows:
        return _type_of_labels(raw.name, filled)
    if not raw.has_decimal_commas and (example := numbered_tags(texts)):
        return _in_doubt(raw.name, "tags", example, "may be numbers or numbered tags", "number")
    if codes := list(filter(_CODE.fullmatch, texts)):
        if _is_unique(filled) or len(set(texts)) <= _FEW_VALUES:
            return _type_of_labels(raw.name, filled)
        return _in_doubt(raw.name, "category", min(codes), "has leading zeros", "number")
    if not raw.untyped and len(texts) == len(filled) and all(map(str.isdecimal, texts)):
        type = "ignore" if _is_unique(filled) else "category"
        return _in_doubt(raw.name, type, texts[0], "has whole numbers as text", "number")
    unit = reading.notation.unit or ""
    is_like_3d = unit.isascii() and unit.isalpha() and not any(" " in text for text in texts)
    are_few = unit != DATES and len(set(texts)) <= _FEW_VALUES
    return "category" if is_like_3d and are_few else "number"


def _is_mostly_digits(text: str) -> bool:
    begins_as_a_number = re.match(r"\W{0,2}\d", text) is not None
    return begins_as_a_number and sum(map(str.isdecimal, text)) >= len(text) / 5


def _type_of_text(name: str, filled: list[Any]) -> str:
    counts = Counter(cell for cell in filled if isinstance(cell, str))
    quantities = list(filter(_is_mostly_digits, counts))
    separator, doubtful = find_separator(filled)
    has_numbered_tags = separator and all(map(as_vector, quantities))
    are_quantities = len(quantities) > max(len(counts) / 2, 2 * _FEW_VALUES)
    if are_quantities and not (has_numbered_tags or is_name_of_ids(name)):
        type = "ignore" if _is_unique(filled) else "category"
        fault = "may be quantities, but not in one form that can be read"
        return _in_doubt(name, type, min(quantities), fault, "text")
    if separator:
        return "tags"
    n_gaps = sum(count_gaps_between_words(cell) * count for cell, count in counts.items())
    is_text = n_gaps >= len(filled) and len(counts) > len(filled) / 2
    if doubtful:
        type = "text" if is_text else "category"
        return _in_doubt(name, type, doubtful, "may have several tags in a cell", "tags")
    return "text" if is_text else _type_of_labels(name, filled)


def guess_type(raw: RawColumn) -> str:
    """Return one of ``TYPES`` for a column that is not the key."""
    filled = raw.filled
    if not filled:
        return "ignore"
    for ending, type in DECLARED_TYPES.items():
        if raw.name.endswith(ending):
            is_title = type == "tags" and re.search("title|name|description", raw.name)
            return "text" if is_title else type
    sample = list(map(opened, sample_of(filled)))
    n_lists = sum(isinstance(cell, list | dict) for cell in sample)
    if n_lists > len(sample) / 2 or any(isinstance(cell, list | dict) for cell in filled):
        return _type_of_lists(raw, sample)
    if not any(
        isinstance(cell, str | date | time | timedelta) or is_number(cell) for cell in sample
    ):
        return _type_of_labels(raw.name, filled)
    if read_scalars(raw._replace(cells=sample_of(filled)), Notation()).share_of_strays < 0.5:
        reading = read_scalars(raw, Notation())
        if reading.share_of_strays <= _MOST_STRAYS and not np.isnan(reading.numbers).all():
            return _type_of_numbers(raw, filled, reading)
    vectors = [vector for vector in map(as_vector, sample) if vector and len(vector) > 1]
    if len(vectors) > (1 - _MOST_STRAYS) * len(sample) and _are_vectors(vectors):
        return _type_of_lists(raw, vectors)
    return _type_of_text(raw.name, filled)
