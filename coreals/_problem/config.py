"""The options of a fit. Each is declared once, here.

The flags of the commands, the parameters of ``CoreALS`` and the keys of a model file are derived
from this table. Only ``fit`` spells the options out again, and a test holds it to the table.
"""

from dataclasses import dataclass, fields
from typing import Any

from .._base import checks as check
from .._base.advice import setting, spell
from .._base.public import public
from .._kernels.threads import MOST_THREADS
from .decay import check_duration, number_or_duration
from .horizon import NEXT, check_horizon
from .losses import LOSSES, Loss
from .methods import METHODS, Method, Solver
from .neighbours import USUAL_DISCOUNT
from .options import (
    Option,
    auto_or_number,
    check_auto_or_number,
    check_dtype,
    check_neighbours,
    check_seed,
    check_zero_to_one,
    choice,
    flag,
    integer,
    stored,
    unchecked,
)

#: A backend must list these in order to be given anything but their defaults.
BACKEND_OPTIONS = ("sample_size", "selection", "feedback", "weights", "nonnegative", "features")
CLUSTER_OPTIONS = ("n_partitions",)
_STARTS = ("auto", "uniform", "array", "model")
_MOST_PARTITIONS = 100_000
_SKETCHES = ("core", "fast-core")
_SAMPLES = ("unif", "blev")
_PENALIZED = ("auto", "full", *_SKETCHES, *_SAMPLES)
_IMPLICIT = ("implicit",)


@public()
@dataclass(frozen=True, kw_only=True)
class Config:
    """The options of a fit, as a model keeps them and a backend is given them.

    Each attribute is the option of :func:`coreals.fit` with that name. Defaults that depend on
    other options are filled in, and ``random_state`` is an integer. ``init`` is "array" or "model"
    where the start was given, and ``weights`` and ``features`` say whether there were any.

    Raises
    ------
    InputError
        If an option is out of range, or would be ignored beside the others.

    Examples
    --------
    >>> import coreals
    >>> coreals.Config(method="core").rate
    0.15
    """

    rank: int = stored(integer(32, "The number of factors.", examples=(1,)))
    method: str = stored(
        choice("auto", METHODS, "The default, auto, is the fastest; bayes predicts ratings best.")
    )
    rate: float | None = stored(
        Option(
            None,
            check.fraction,
            float,
            "The share that a sketch or a sample keeps.",
            methods=("auto", *_SKETCHES, *_SAMPLES),
            examples=(0.8,),
        )
    )
    sample_size: int | None = stored(
        integer(
            None,
            "A fixed number to keep, in place of the rate.",
            most=2**31,
            methods=(*_SKETCHES, *_SAMPLES),
            examples=(40,),
        )
    )
    selection: str = stored(
        choice(
            "column",
            ("column", "row", "block"),
            "Where the core elements are the largest.",
            methods=_SKETCHES,
        )
    )
    reg: float | str = stored(
        Option(
            "auto",
            check_auto_or_number,
            auto_or_number,
            "The regularization; by default set from the data.",
            methods=_PENALIZED,
            examples=(0.1,),
        )
    )
    reg_scaling: str | None = stored(
        choice(
            None,
            ("count", "none", "frequency"),
            "What the regularization grows with.",
            methods=_PENALIZED,
        )
    )
    biases: bool | None = stored(flag(None, "Fit a mean and biases; by default, for ratings."))
    feedback: str = stored(
        choice(None, LOSSES, "Whether the values are ratings, or counts of clicks or plays."),
        default="explicit",
    )
    alpha: float | str = stored(
        Option(
            "auto",
            check_auto_or_number,
            auto_or_number,
            "The confidence is 1 + alpha * f(count).",
            feedback=_IMPLICIT,
            examples=(3.0,),
        )
    )
    confidence: str = stored(
        choice("log", ("log", "linear"), "The function f of the confidence.", feedback=_IMPLICIT)
    )
    discount: float | None = stored(
        Option(
            None,
            check_zero_to_one,
            float,
            "How much less popular items and busy users count, from 0 to 1.",
            feedback=_IMPLICIT,
            examples=(0.5,),
        )
    )
    neighbours: float = stored(
        Option(
            0.0,
            check_neighbours,
            float,
            "The share of a score that comes from an item's neighbours.",
            feedback=_IMPLICIT,
            examples=(0.3,),
        )
    )
    neighbour_discount: float = stored(
        Option(
            USUAL_DISCOUNT,
            check_zero_to_one,
            float,
            "How much less a popular item counts as a neighbour, from 0 to 1.",
            feedback=_IMPLICIT,
            examples=(0.1,),
        )
    )
    half_life: float | str | None = stored(
        Option(
            None,
            check_duration,
            number_or_duration,
            "The age that halves a weight, as in 30d.",
            examples=("90d",),
        )
    )
    horizon: float | str | None = stored(
        Option(
            None,
            check_horizon,
            number_or_duration,
            "Predict each user's 'next' event, or those of a coming period, as in 14d.",
            feedback=_IMPLICIT,
            examples=(NEXT, "20d"),
        )
    )
    weights: bool = False
    features: bool = False
    nonnegative: bool = stored(
        flag(False, "Keep the factors at zero or above.", methods=("auto", "full", *_SAMPLES))
    )
    max_iter: int = stored(
        integer(None, "The most iterations to run; by default 20, or with bayes 200."), default=20
    )
    tol: float = stored(
        Option(
            1e-3,
            check.non_negative,
            float,
            "Stop when an iteration lowers the objective by less than this share.",
        )
    )
    patience: int = stored(
        integer(None, "Stop this many iterations after the best validation; 3, or with bayes 20."),
        default=3,
    )
    init: str = stored(
        Option(
            "auto",
            unchecked,
            str,
            "'auto', 'uniform', or a model file to start from.",
            examples=("uniform",),
        )
    )
    backend: str = stored(
        Option("cython", unchecked, str, "'cython', 'jax', 'dask', or an installed one.")
    )
    dtype: str = stored(
        Option(
            "float32",
            check_dtype,
            ("float32", "float64"),
            "The working precision.",
            examples=("float64",),
        )
    )
    n_threads: int = stored(
        integer(None, "By default, all that are allowed.", most=MOST_THREADS), default=1
    )
    n_partitions: int | None = stored(
        integer(None, "With dask, the number of blocks of users and of items.", _MOST_PARTITIONS)
    )
    random_state: int = stored(Option(0, check_seed, int, "The seed.", examples=(7,)))

    def __post_init__(self) -> None:
        for name in CONFIG_FIELDS:
            value = getattr(self, name)
            is_left_open = value is None and getattr(Config, name) is None
            if name in OPTIONS and not is_left_open:
                self._set(name, OPTIONS[name].check(name, value))
        check.choice("init", self.init, _STARTS)
        self._fill_in_defaults()
        self._refuse_what_the_method_ignores()
        self._refuse_what_the_loss_ignores()
        if self.changed("neighbour_discount") and not self.neighbours:
            reason = f"unless {spell('neighbours')} is given, and is above 0"
            check.refuse_unused(
                "neighbour_discount", self.neighbour_discount, reason, USUAL_DISCOUNT
            )
        if self.features:
            self._refuse_what_undoes_features()

    def __setstate__(self, saved: dict[str, Any]) -> None:
        """Options that are newer than a pickle are off."""
        self.__init__(**with_newer_options_off(saved))  # type: ignore[misc]

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _fill_in_defaults(self) -> None:
        loss = LOSSES[self.feedback]
        if self.rate is None and self.sample_size is None:
            self._set("rate", method_of(self).default_rate)
        if self.biases is None:
            self._set("biases", loss.takes_biases)
        if self.discount is None:
            self._set("discount", loss.default_discount(self.alpha))
        self._set("reg_scaling", loss.resolve_scaling(self.reg, self.reg_scaling))

    def _refuse_unused(self, name: str, reason: str) -> None:
        if self.changed(name):
            check.refuse_unused(name, getattr(self, name), f"with {reason}", getattr(Config, name))

    def _refuse_what_the_method_ignores(self) -> None:
        for name in _STORED_OPTIONS:
            is_implied = name == "reg_scaling" and self.reg_scaling in (None, "count")
            if not (takes(self.method, name) or is_implied):
                why = ", which learns its prior" if name == "reg" else ""
                self._refuse_unused(name, setting("method", self.method) + why)
        if self.sample_size is not None:
            self._refuse_unused("rate", spell("sample_size"))
        if self.nonnegative and method_of(self).solver is Solver.DESCENT:
            self._refuse_unused("rate", setting("nonnegative", True))

    def _refuse_what_undoes_features(self) -> None:
        if method_of(self).solver is Solver.SAMPLE:
            check.refuse("method", self.method, "'auto', 'bayes', 'full' or a sketch with features")
        if self.reg == 0:
            check.refuse("reg", self.reg, "above 0 with features, which act through the penalty")
        self._refuse_unused("nonnegative", "features")

    def _refuse_what_the_loss_ignores(self) -> None:
        loss = LOSSES[self.feedback]
        feedback = setting("feedback", self.feedback)
        if self.feedback not in method_of(self).feedback:
            check.refuse("method", self.method, f"'auto', 'full' or a sketch with {feedback}")
        for name, option in _STORED_OPTIONS.items():
            if self.feedback not in option.feedback:
                self._refuse_unused(name, feedback)
        if self.biases and not loss.takes_biases:
            check.refuse_unused("biases", True, f"with {feedback}", False)

    @property
    def implicit(self) -> bool:
        """Whether the feedback is implicit."""
        return self.feedback == "implicit"

    def changed(self, name: str) -> bool:
        """Whether an option differs from its default.

        Parameters
        ----------
        name : str

        Returns
        -------
        bool

        Examples
        --------
        >>> import coreals
        >>> coreals.Config(rank=8).changed("rank")
        True
        """
        return getattr(self, name) != getattr(Config, name)


CONFIG_FIELDS = tuple(field.name for field in fields(Config))
_STORED_OPTIONS: dict[str, Option] = {
    field.name: field.metadata["option"] for field in fields(Config) if field.metadata
}
#: With those that steer the call and not the model, and so are not kept.
OPTIONS = _STORED_OPTIONS | {
    "progress": flag(None, "Show a bar; by default, on a terminal."),
    "keep_seen": flag(None, "Keep the ratings in the model; by default, unless Dask reads them."),
    "checkpoint_every": integer(None, "The iterations between checkpoints; by default 1."),
}
FEATURE_ARGUMENTS = ("user_features", "item_features", "feature_types")
#: The arguments of ``fit`` that are data, files or functions, and so are not in the table.
OTHER_ARGUMENTS = (
    "weights",
    "validation",
    "duplicates",
    "callback",
    "checkpoint",
    *FEATURE_ARGUMENTS,
)
#: Second spellings, and the options that they stand for.
SPELLINGS = {"neighbors": "neighbours"}
FIT_KEYWORDS = (*OPTIONS, *SPELLINGS, *OTHER_ARGUMENTS)


def checked(name: str, value: Any) -> Any:
    """Return an option's value in its standard form, or raise InputError."""
    option = OPTIONS[name]
    return None if value is None and option.default is None else option.check(name, value)


def takes(method: str, option: str) -> bool:
    """Return whether an option applies to a method. One without ``reg`` learns its prior."""
    return method in OPTIONS[option].methods


def with_newer_options_off(saved: dict[str, Any]) -> dict[str, Any]:
    """Return the options of an earlier release, with newer ones set to mean what it did."""
    discount = 0.0 if saved.get("feedback") == "implicit" else None
    off = {"neighbours": 0.0, "half_life": None, "features": False, "horizon": None}
    return {"discount": discount, "neighbour_discount": USUAL_DISCOUNT} | off | saved


def repeating_options(config: Config, alpha: float | None) -> dict[str, Any]:
    """Return the keywords of ``fit`` that give this Config, and the ``alpha`` that it led to.

    Those on which no result depends are left out, and so is a start that was given as data.
    """
    options = {name: getattr(config, name) for name in _STORED_OPTIONS}
    del options["n_threads"], options["n_partitions"]
    if config.patience == method_of(config).patience:  # fit refuses it without a validation
        del options["patience"]
    if config.init not in ("auto", "uniform"):
        del options["init"]
    return options if alpha is None else options | {"alpha": alpha}


def method_of(config: Config) -> Method:
    return METHODS[config.method]


def solver_of(config: Config) -> Solver:
    """Return the method's, unless the options leave it nothing to do but solve exactly."""
    solver = method_of(config).solver
    is_exact = config.nonnegative if solver is Solver.DESCENT else config.rate == 1
    return Solver.EXACT if is_exact else solver


def loss_of(config: Config, alpha: float | None = None, mean_discount: float = 1.0) -> Loss:
    """Return the loss with the numbers that a fit found. ``alpha`` serves where it was "auto"."""
    return LOSSES[config.feedback].of(config, alpha, mean_discount)
