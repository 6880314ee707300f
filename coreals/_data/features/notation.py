"""How a column of numbers was written in the fit, so that later rows are read in the same way."""

from typing import NamedTuple

DATES = "dates"


class Notation(NamedTuple):
    """The mark and the order are empty if no cell of the fit has shown them."""

    decimal: str = ""
    #: A unit, a currency or DATES. It is "" for bare numbers, and None until a fit has read them.
    unit: str | None = None
    dayfirst: bool | None = None
    gaps: tuple[str, ...] = ()  # the words among the numbers

    @property
    def description(self) -> str:
        if self.unit == DATES:
            return DATES
        return f"numbers in {self.unit!r}" if self.unit else "numbers"
