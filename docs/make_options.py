"""Write the table of reference/options.md from the library's own checks. A test compares them."""

from pathlib import Path
from typing import Any

import coreals
from coreals._api.arguments import FitArguments
from coreals._problem.config import OPTIONS
from coreals._problem.methods import METHODS

PAGE = Path(__file__).parent / "reference" / "options.md"
#: A value for each option that some method or kind of feedback might refuse.
VALUES: dict[str, Any] = {
    name: next(each for each in option.examples if each not in ("count", False))
    for name, option in OPTIONS.items()
    if (len(option.methods) < len(METHODS) or len(option.feedback) == 1)
}
VALUES |= {"biases": True, "half_life": "30d", "weights": "weight", "item_features": "items.csv"}
_COMPANIONS = {"neighbour_discount": {"neighbours": True}, "reg_scaling": {"reg": 1}}


def _is_allowed(name: str, method: str, feedback: str) -> bool:
    options = {name: VALUES[name], "method": method, "feedback": feedback}
    try:
        return FitArguments(options | _COMPANIONS.get(name, {})).objection_to(feedback) is None
    except coreals.InputError:
        return False


def _cell(name: str, method: str) -> str:
    ratings, implicit = (_is_allowed(name, method, each) for each in ("explicit", "implicit"))
    return {(True, True): "both", (True, False): "ratings", (False, True): "implicit"}.get(
        (ratings, implicit), "no"
    )


def page() -> str:
    """Return the page with its table made anew."""
    rows = [["Option", *(f"`{method}`" for method in METHODS)], ["---"] * (1 + len(METHODS))]
    rows += [[f"`{name}`", *(_cell(name, method) for method in METHODS)] for name in VALUES]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    before, _, rest = PAGE.read_text().partition("| Option |")
    return before + table + rest[rest.index("\n\n") + 1 :]


if __name__ == "__main__":
    PAGE.write_text(page())
