"""The errors that bad input raises."""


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


class UnknownIdError(InputError, KeyError):
    """A user or an item that the model does not know."""


class InputTypeError(InputError, TypeError):
    """An argument of the wrong type."""
