"""Which column of a table of features holds the ids, and the type of each of the others."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any
from unicodedata import normalize

import numpy as np

from ..._base.advice import adjust, warn, with_remedies
from ..names import role_of, simplify
from .columns import find_separator

_NUMBER = re.compile(r"[+-]?(?!0\d)(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE)
_NAME_OF_IDS = re.compile(r"(^|[\W_])[iI][dD]s?$|[a-z]I[dD]s?$")
_MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a"})
_MISSING_AMONG_NUMBERS = frozenset({"unknown", "?", "-"})
_FEWEST_TO_BE_UNIQUE = 20


def column_of_ids(names: Sequence[str], kind: str, types: Mapping[str, str]) -> int | None:
    """Return the position of the id column, or None if neither ``types`` nor a name tells."""
    candidates = [j for j, name in enumerate(names) if types.get(name, "id") == "id"]
    stated = [j for j in candidates if names[j] in types]
    like_ids = [j for j in candidates if _NAME_OF_IDS.search(names[j])]
    like_kind = [j for j in candidates if role_of(simplify(names[j]).removesuffix("s")) == kind]
    like_both = [j for j in like_kind if j in like_ids]
    plain = [j for j in like_ids if simplify(names[j]) == "id"]
    exact = [j for j in like_kind if simplify(names[j]) == kind]
    return next(iter(stated + like_both + exact + plain + like_ids + like_kind), None)


def from_text(
    name: str, texts: list[str], wants_numbers: bool | None, has_decimal_commas: bool
) -> list[Any]:
    """Return text cells with None where missing, and as numbers if all are, bar one rare word."""
    if wants_numbers is False:
        return [text.strip() or None for text in texts]
    cells = [None if text.strip().casefold() in _MISSING else text.strip() for text in texts]
    spelt = [None if cell is None else normalize("NFKC", cell) for cell in cells]
    if has_decimal_commas:
        spelt = [None if cell is None else cell.replace(",", ".") for cell in spelt]
    words = Counter(cell for cell in spelt if cell is not None and not _NUMBER.fullmatch(cell))
    n_filled = len(cells) - cells.count(None)
    if len(words) > 1 or words.total() > n_filled / 5:
        return cells
    for word, count in words.items():
        if word.casefold() not in _MISSING_AMONG_NUMBERS:
            warn(
                f"the feature {name!r} is numbers but for {word!r}, taken as a gap in {count} rows"
            )
    return [None if cell is None or cell in words else float(cell) for cell in spelt]


def _is_number(cell: Any) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def _ignore_unique(name: str) -> str:
    problem = f"the feature {name!r} differs in every row, as an id does, so it was left out"
    warn(with_remedies(problem, adjust("name its type in {}", "feature_types")))
    return "ignore"


def guess_type(name: str, cells: list[Any]) -> str:
    filled = [cell for cell in cells if cell is not None]
    if not filled:
        return "ignore"
    if any(isinstance(cell, list) for cell in filled):
        lengths = {len(cell) if isinstance(cell, list) else 0 for cell in filled}
        is_vector = len(lengths) == 1 and any(isinstance(part, float) for part in filled[0])
        return "number" if is_vector else "tags"
    n_distinct = len(set(map(str, filled)))
    is_unique = n_distinct == len(filled) >= _FEWEST_TO_BE_UNIQUE
    if all(map(_is_number, filled)):
        if not _NAME_OF_IDS.search(name) and not (is_unique and (np.diff(filled) == 1).all()):
            return "number"
        return _ignore_unique(name) if is_unique else "category"
    if find_separator(filled):
        return "tags"
    n_spaces = sum(cell.count(" ") for cell in filled if isinstance(cell, str))
    if n_spaces >= len(filled) and n_distinct > len(filled) / 2:
        return "text"
    return _ignore_unique(name) if is_unique else "category"
