"""What a model with a horizon shows of its terms."""

from dataclasses import dataclass
from typing import Any

from .._base.public import public
from .._base.tables import for_people
from .._base.tabular import Tabular
from .state import State
from .terms.blend import Blend


@public()
@dataclass(frozen=True, eq=False, repr=False)
class Terms(Tabular):
    """What a fit with a horizon learnt, as ``model.terms`` gives it. Print it for a table.

    The figures are NDCG@10 on the fit's own validation, for the users and items that it knew.

    Attributes
    ----------
    weights : dict
        For each term, the weight of each of its inputs.
    ndcg : float or None
        That of all the terms together; None if the log was too small to learn from.
    alone, gains : dict
        That of each term on its own, and what is lost without it. The gain of "repeats" is in
        lists that may hold a user's own items, and the others are in lists of new ones.
    """

    weights: dict[str, dict[str, float]]
    ndcg: float | None
    alone: dict[str, float]
    gains: dict[str, float]

    @classmethod
    def _of(cls, state: State) -> "Terms | None":
        blend = next((term for term in state.terms if isinstance(term, Blend)), None)
        if blend is None:
            return None
        weights = {
            name: dict(zip(inputs, blend.weights[name].tolist(), strict=True))
            for name, inputs in blend.input_names.items()
            if name in blend.weights
        }
        ndcg, alone, gains = blend.report
        return cls(weights, ndcg, dict(alone), dict(gains))

    def rows(self) -> list[dict[str, Any]]:
        """Give the table as records, which ``pandas.DataFrame`` takes.

        Returns
        -------
        list of dict
            One for each term.

        Examples
        --------
        >>> import coreals
        >>> log = coreals.datasets.event_log(300, 100, 3000)
        >>> list(coreals.fit(log, 4, horizon="next").terms.rows()[0])
        ['term', 'alone', 'gain']
        """
        return [
            {"term": name, "alone": self.alone.get(name), "gain": gain}
            for name, gain in self.gains.items()
        ]

    _table = rows

    def _heading(self) -> str:
        if self.ndcg is None:
            return "The log was too small to learn the weights of the terms from"
        return f"NDCG@10 on the fit's own validation: {self.ndcg:.4g}"

    def __repr__(self) -> str:
        return self._heading() + ("" if self.ndcg is None else f"\n\n{for_people(self.rows())}")
