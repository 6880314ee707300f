"""Progress bars."""

import sys
from typing import Any

from . import checks as check


def wants_progress(progress: Any) -> bool:
    """Return whether to show a bar: by default only in a terminal or a notebook."""
    if progress is not None:
        return check.flag("progress", progress)
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    return sys.stderr is not None and sys.stderr.isatty()


class Bar:
    """A tqdm bar, or nothing."""

    def __init__(self, shown: bool, total: int, label: str, unit: str) -> None:
        self._bar: Any = None
        if shown:
            from tqdm import tqdm  # the text bar works in notebooks too, and needs no widgets

            self._bar = tqdm(total=total, desc=label, unit=unit)

    def __enter__(self) -> "Bar":
        return self

    def advance(self, **figures: float | str | None) -> None:
        if self._bar is not None:
            shown = {name: value for name, value in figures.items() if value is not None}
            self._bar.set_postfix(shown, refresh=False)
            self._bar.update()

    def advance_to(self, done: int, **figures: float | str | None) -> None:
        if self._bar is not None:
            self._bar.n = min(done, self._bar.total) - 1
            self.advance(**figures)
            self._bar.refresh()

    def __exit__(self, error: object, *_: object) -> None:
        if self._bar is not None:
            if error is None:  # a loop that ends early is complete, not stuck part-way
                self._bar.total = self._bar.n
            self._bar.close()
