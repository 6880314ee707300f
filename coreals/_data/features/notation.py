"""How a column of numbers was written in the fit, so that later rows are read in the same way."""

from typing import NamedTuple


class Notation(NamedTuple):
    """Each field is empty if no cell of the fit has shown it."""

    decimal: str = ""
    unit: str = ""  # or a currency
    dayfirst: bool | None = None
    gaps: tuple[str, ...] = ()  # the words among the numbers
