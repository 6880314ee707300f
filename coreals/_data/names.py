"""The names that columns usually have."""

import re

_COUNTS = "count counts plays playcount listens clicks views quantity"
_NAMES = {
    "user": "user u uid customer cust reviewer member visitor account person client username",
    "item": "item i iid movie film product book isbn asin artist song track anime joke business "
    "game article sku",
    "value": f"rating ratings r score value stars overall bookrating label {_COUNTS}",
    "time": "timestamp time date datetime ts unixreviewtime createdat ratedat eventtime",
}
_ROLE_OF = {name: role for role, names in _NAMES.items() for name in names.split()}
_ROLE_OF |= {f"{name}id": role for name, role in _ROLE_OF.items() if role in ("user", "item")}

_RARER_COUNTS = ("hours", "playtime", "purchase", "purchases", "click", "visits")
#: Names that have a role only where no usual name has it, in order. Beside a rating, a weight or a
#: number of hours is something else.
RARER_NAMES = {"value": ("weight", "feedback", *_RARER_COUNTS), "item": ("items", "itemids")}
_NAME_OF_IDS = re.compile(r"((^|[\W_])[iI][dD]s?|[a-z]I[dD]s?)(:token)?$")


def simplify(name: str) -> str:
    """Return a name in a form to compare: ``User-ID`` and ``user_id:token`` are both ``userid``."""
    return re.sub(r"[\W_]", "", re.sub(r":(token|float)\w*\s*$", "", name.casefold()))


def role_of(name: object) -> str | None:
    """Return which of user, item, value and time a column of this name usually holds, or None."""
    return _ROLE_OF.get(simplify(name)) if isinstance(name, str) else None


def is_name_of_ids(name: str) -> bool:
    """Return whether it is a name like id, brand_id or movieId."""
    return _NAME_OF_IDS.search(name) is not None


def is_name_of_counts(name: str) -> bool:
    """Return whether it is a name like plays, n_clicks or view_count."""
    endings = (*_COUNTS.split(), *_RARER_COUNTS)
    return simplify(name).endswith(endings) and not simplify(name).endswith("reviews")
