"""The options of a fit, as one frozen and validated record."""

from dataclasses import dataclass, fields
from typing import Any

from .._base import checks as check
from .._base.advice import setting, spell
from .._base.public import public
from .losses import LOSSES, Loss
from .methods import METHOD_OPTIONS, METHODS, Method, Solver
from .options import OPTIONS

#: A backend must list these in order to be given anything but their defaults.
BACKEND_OPTIONS = ("sample_size", "selection", "feedback", "weights", "nonnegative", "features")
CLUSTER_OPTIONS = ("n_partitions",)
_STARTS = ("auto", "uniform", "array", "model")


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

    rank: int = 32
    method: str = "auto"
    rate: float | None = None
    sample_size: int | None = None
    selection: str = "column"
    reg: float | str = "auto"
    reg_scaling: str | None = None
    biases: bool | None = None
    feedback: str = "explicit"
    alpha: float | str = "auto"
    confidence: str = "log"
    discount: float | None = None
    neighbours: float = 0.0
    half_life: float | str | None = None
    weights: bool = False
    features: bool = False
    nonnegative: bool = False
    max_iter: int = 20
    tol: float = 1e-3
    patience: int = 3
    init: str = "auto"
    backend: str = "cython"
    dtype: str = "float32"
    n_threads: int = 1
    n_partitions: int | None = None
    random_state: int = 0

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
        for name in METHOD_OPTIONS:
            if name not in method_of(self).options:
                self._refuse_unused(name, setting("method", self.method))
        if method_of(self).draws:
            self._refuse_unused("reg", f"{setting('method', self.method)}, which learns its prior")
            if self.reg_scaling not in (None, "count"):
                self._refuse_unused("reg_scaling", setting("method", self.method))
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
        for name in loss.ignores:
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


def with_newer_options_off(saved: dict[str, Any]) -> dict[str, Any]:
    """The options of an earlier release, with the values that mean what it did for the others."""
    discount = 0.0 if saved.get("feedback") == "implicit" else None
    return {"discount": discount, "neighbours": 0.0, "half_life": None, "features": False} | saved


def method_of(config: Config) -> Method:
    return METHODS[config.method]


def solver_of(config: Config) -> Solver:
    """The method's, unless the options leave it nothing to do but solve exactly."""
    solver = method_of(config).solver
    is_exact = config.nonnegative if solver is Solver.DESCENT else config.rate == 1
    return Solver.EXACT if is_exact else solver


def loss_of(config: Config, alpha: float | None = None, mean_discount: float = 1.0) -> Loss:
    """The numbers are those that a fit has found; ``alpha`` only where the option was "auto"."""
    return LOSSES[config.feedback].of(config, alpha, mean_discount)
