"""Figures. They are made without pyplot, so they need no display and leave no global state."""

from typing import Any

from .._base.checks import import_extra, instance
from .._base.public import public
from .._model.model import Model


def new_figure(rows: int, columns: int, size: tuple[float, float] = (3.6, 2.9)) -> tuple[Any, Any]:
    """Return a figure and its two-dimensional array of axes, each of ``size`` inches."""
    module = import_extra("matplotlib.figure", "plot")
    figure = module.Figure((size[0] * columns, size[1] * rows), dpi=120, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False)
    for each in axes.flat:
        each.grid(alpha=0.25)
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


@public()
def plot_learning_curve(model: Model) -> Any:
    """Plot each iteration's training error, and its held-out score if the fit had ``validation``.

    It needs the extra ``coreals[plot]``.

    Parameters
    ----------
    model : Model

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    ImportError
        If matplotlib is not installed.

    Examples
    --------
    >>> import coreals
    >>> data = coreals.datasets.simulate(100, 100, 3)
    >>> figure = coreals.plot_learning_curve(coreals.fit(data.train, 3, validation=data.test))
    >>> [line.get_label() for line in figure.axes[0].lines]
    ['training', 'held out', 'best sweep']
    """
    history = instance("model", model, Model).history
    ranked = history[0].validation_ndcg is not None
    figure, axes = new_figure(1, 2 if ranked else 1, (5, 3.5))  # NDCG needs an axis of its own
    errors = axes[0, 0]
    held_out = axes[0, -1]
    sweeps = [sweep.sweep for sweep in history]
    errors.plot(sweeps, [sweep.rmse for sweep in history], "o-", label="training")
    errors.set_ylabel("confidence-weighted RMSE" if model.config.implicit else "RMSE")
    scores = [sweep.validation_ndcg if ranked else sweep.validation_rmse for sweep in history]
    if scores[0] is not None:
        held_out.plot(sweeps, scores, "s-", color="C1", label="held out")
        held_out.axvline(model.best_sweep, color="grey", linestyle=":", label="best sweep")
    if ranked:
        held_out.set_ylabel("NDCG@10")
    for each in axes.flat:
        each.set_xlabel("iteration")
        each.xaxis.get_major_locator().set_params(integer=True)
        each.legend()
    return figure
