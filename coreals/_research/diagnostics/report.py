"""The result of ``diagnose``: its numbers, its summary and its figure."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._api.plots import new_figure
from ..._base.public import public
from ..._base.tables import for_people
from ..._base.types import Doubles, Integers

PER_ROW = (
    "sketch_ratio",
    "admissible_ratio",
    "gamma",
    "gamma_bound",
    "c",
    "rsse",
    "residual_ratio",
)


@public()
@dataclass(frozen=True, eq=False, repr=False)
class SideDiagnosis:
    """The users' or the items' regressions. Each array has an entry for each row studied.

    The guide to diagnostics defines the quantities.

    Attributes
    ----------
    name : {"users", "items"}
    n_rows : int
        The rows that have ratings, studied or not.
    ids, n_ratings : ndarray
    sketch_ratio, admissible_ratio, premise_holds, residual_ratio : ndarray
        The premise of Theorems 1 and 2, and their conclusion.
    gamma, gamma_bound, c, rsse, variance, squared_bias : ndarray
        The terms of Proposition 1.
    residual_ratio_by_rate : ndarray
        A column for each of ``Diagnosis.rates``.
    """

    name: str
    n_rows: int
    ids: NDArray[Any]
    n_ratings: Integers
    sketch_ratio: Doubles
    gamma: Doubles
    gamma_bound: Doubles
    c: Doubles
    rsse: Doubles
    admissible_ratio: Doubles
    premise_holds: NDArray[np.bool_]
    residual_ratio: Doubles
    variance: Doubles
    squared_bias: Doubles
    residual_ratio_by_rate: Doubles

    def _total(self, terms: Doubles) -> float:
        return float(terms[self.gamma < 1].sum() * self.n_rows / len(terms))

    @property
    def total_variance(self) -> float:
        """Proposition 1's V over the rows with gamma below 1, scaled up from those studied."""
        return self._total(self.variance)

    @property
    def total_squared_bias(self) -> float:
        """Proposition 1's B, in the same way."""
        return self._total(self.squared_bias)


@public()
@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What :func:`coreals.diagnose` found. Print it for a summary.

    Attributes
    ----------
    rate, eps, share : float
        As given.
    users, items : SideDiagnosis
    rates : ndarray
        The rates tried for ``lowest_rate``.
    descent : tuple of bool
        For each iteration of ``core`` at this rate, whether Theorem 3's inequalities held.
    operations, full_operations : float
        Theorem 4's count for an iteration, at this rate and at rate 1.
    """

    rate: float
    eps: float
    share: float
    users: SideDiagnosis
    items: SideDiagnosis
    rates: Doubles
    descent: tuple[bool, ...]
    operations: float
    full_operations: float

    def share_within(self, side: SideDiagnosis) -> Doubles:
        """For each of ``rates``, the share of a side's residual ratios within 1 + eps.

        Parameters
        ----------
        side : SideDiagnosis

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import coreals
        >>> R = coreals.datasets.simulate(30, 30, 3, density=0.5).train
        >>> report = coreals.diagnose(R, coreals.fit(R, 3))
        >>> float(report.share_within(report.users)[-1])
        1.0
        """
        return (side.residual_ratio_by_rate <= 1 + self.eps).mean(axis=0)

    @property
    def lowest_rate(self) -> float:
        """The lowest of ``rates`` from which ``share`` of both sides' rows stay within 1 + eps."""
        short = np.minimum(*map(self.share_within, (self.users, self.items))) < self.share
        return float(self.rates[np.flatnonzero(short[:-1]).max(initial=-1) + 1])

    def rows(self) -> list[dict[str, Any]]:
        """Give a record for each row studied, as ``pandas.DataFrame`` takes them.

        Returns
        -------
        list of dict

        Examples
        --------
        >>> import coreals
        >>> R = coreals.datasets.simulate(30, 30, 3, density=0.5).train
        >>> report = coreals.diagnose(R, coreals.fit(R, 3))
        >>> report.rows()[0]["side"]
        'users'
        """
        names = ("ids", "n_ratings", *PER_ROW, "premise_holds", "variance", "squared_bias")
        return [
            {"side": side.name, **dict(zip(("id", *names[1:]), cells, strict=True))}
            for side in (self.users, self.items)
            for cells in zip(*(getattr(side, name).tolist() for name in names), strict=True)
        ]

    def summary(self) -> str:
        """Give the text that printing it gives.

        Returns
        -------
        str

        Examples
        --------
        >>> import coreals
        >>> R = coreals.datasets.simulate(30, 30, 3, density=0.5).train
        >>> report = coreals.diagnose(R, coreals.fit(R, 3))
        >>> report.summary().splitlines()[0]
        'Core elements at rate 0.15, eps 0.1'
        """
        sides = self.users, self.items
        bound = f"{1 + self.eps:g}"
        lines: dict[str, Any] = {
            "rows studied": lambda s: f"{len(s.ids):,} of {s.n_rows:,}",
            **{f"median {n}": lambda s, n=n: f"{np.median(getattr(s, n)):.3g}" for n in PER_ROW},
            "premise of Theorems 1, 2 holds": lambda s: f"{s.premise_holds.mean():.0%}",
            f"residual ratio within {bound}": lambda s: (
                f"{np.mean(s.residual_ratio <= 1 + self.eps):.0%}"
            ),
            "gamma below 1": lambda s: f"{np.mean(s.gamma < 1):.0%}",
            "variance term, over those": lambda s: f"{s.total_variance:.3g}",
            "bias term, over those": lambda s: f"{s.total_squared_bias:.3g}",
        }
        table = [{"": label, **{s.name: cell(s) for s in sides}} for label, cell in lines.items()]
        holds = np.concatenate([side.premise_holds for side in sides]).mean()
        verdict = ""
        if holds < 1:
            verdict = (
                f"The premise fails on {1 - holds:.0%} of the rows, so the theory guarantees "
                "nothing for those.\n"
            )
        return (
            f"Core elements at rate {self.rate:g}, eps {self.eps:g}\n\n"
            f"{for_people(table)}\n\n{verdict}"
            f"Theorem 3's descent held in {sum(self.descent)} of {len(self.descent)} iterations.\n"
            f"Theorem 4 counts {self.operations:.3g} operations an iteration, against "
            f"{self.full_operations:.3g} at rate 1.\n"
            f"Lowest rate that keeps {self.share:.0%} of the rows within {bound}: "
            f"{self.lowest_rate:g}"
        )

    def __repr__(self) -> str:
        return self.summary()

    def plot(self) -> Any:
        """Draw the premise, what was observed, and the rates. It needs ``coreals[plot]``.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import coreals
        >>> R = coreals.datasets.simulate(30, 30, 3, density=0.5).train
        >>> report = coreals.diagnose(R, coreals.fit(R, 3))
        >>> len(report.plot().axes)
        3
        """
        figure, ((premise, observed, by_rate),) = new_figure(1, 3, (4, 3.5))
        for side in (self.users, self.items):
            dots = {"s": 8, "alpha": 0.5, "label": side.name}
            premise.scatter(side.admissible_ratio, side.sketch_ratio, **dots)
            observed.scatter(side.n_ratings, side.residual_ratio, **dots)
            by_rate.plot(self.rates, self.share_within(side), "o-", markersize=4, label=side.name)
        guide = {"color": "grey", "linestyle": ":"}
        line = np.geomspace(1e-6, 1, 50)
        premise.plot(line, line, label="premise holds below", **guide)
        premise.set(xscale="log", xlabel="admissible ratio", ylabel="sketch ratio", title="Premise")
        observed.axhline(1 + self.eps, label="1 + eps", **guide)
        observed.set(
            xscale="log", yscale="log", xlabel="ratings in the row", ylabel="residual ratio"
        )
        observed.set_title(f"Observed at rate {self.rate:g}")
        by_rate.axhline(self.share, **guide)
        by_rate.axvline(self.lowest_rate, color="black", linewidth=1, label="lowest rate")
        by_rate.set(xlabel="rate", ylabel="share of rows within 1 + eps", title="How low it can go")
        for each in figure.axes:
            each.legend(fontsize="small")
        return figure
