"""The errors that bad input raises."""

from .public import public


@public()
class InputError(ValueError):
    """Data or an option that cannot be used. The message names the cause, and a fix if it can.

    Every such error is an ``InputError``, and so a ``ValueError``. One about an unknown id is also
    a ``KeyError``, and one about an argument of the wrong type is also a ``TypeError``.

    Examples
    --------
    >>> import coreals
    >>> try:
    ...     coreals.fit([[5, 3], [4, 2]], rank=0)
    ... except coreals.InputError as error:
    ...     print(error)
    rank must be an integer of at least 1; got 0
    """


@public()
class UnknownIdError(InputError, KeyError):
    """A user or an item that the model does not know.

    Examples
    --------
    >>> import coreals
    >>> try:
    ...     coreals.fit([[5, 3], [4, 2]], rank=1).recommend(7)
    ... except coreals.UnknownIdError:
    ...     print("no such user")
    no such user
    """

    __str__ = ValueError.__str__  # KeyError's would put the message in quotes


@public()
class InputTypeError(InputError, TypeError):
    """An argument of the wrong type.

    Examples
    --------
    >>> import coreals
    >>> try:
    ...     coreals.evaluate("model", [[5, 3], [4, 2]])
    ... except coreals.InputTypeError as error:
    ...     print(error)
    model must be a Model; got str
    """
