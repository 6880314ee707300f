"""Functions that do what a method of the model does."""

from .._base import checks as check
from .._base.advice import entry_point
from .._model.export import Vectors
from .._model.index.record import Index
from .._model.model import Model


@entry_point()
def build_index(model: Model, *, recall: float = 0.98) -> Index:
    """The same as :meth:`Model.build_index`.

    Parameters
    ----------
    model : Model
    recall : float

    Returns
    -------
    Index

    Examples
    --------
    >>> import coreals
    >>> model = coreals.fit([[5, 3], [4, 1]], rank=1)
    >>> quick = model.with_index(coreals.build_index(model))
    """
    return check.instance("model", model, Model).build_index(recall=recall)


@entry_point()
def export_vectors(model: Model) -> Vectors:
    """The same as :meth:`Model.export_vectors`.

    Parameters
    ----------
    model : Model

    Returns
    -------
    Vectors

    Examples
    --------
    >>> import coreals
    >>> coreals.export_vectors(coreals.fit([[5, 3], [4, 1]], rank=1)).item_ids.tolist()
    [0, 1]
    """
    return check.instance("model", model, Model).export_vectors()
