"""The arguments of a fit: checked before the data is read, and made a Config once it has been."""

from collections.abc import Mapping
from typing import Any

from .._backends.base import Backend
from .._backends.problem import ids_of
from .._backends.registry import get_backend, require_support
from .._base import checks as check
from .._base.advice import offer, setting, spell, warn, with_remedies
from .._base.cached import cached_property
from .._base.errors import InputError, InputTypeError
from .._data.convert import as_ratings, clues_of
from .._data.mistakes import Clues, default_feedback
from .._data.ratings import Ratings
from .._kernels.machine import OPENMP
from .._kernels.threads import default_threads
from .._model.model import Model
from .._model.terms import TERMS, Term
from .._problem.config import CONFIG_FIELDS, FIT_KEYWORDS, OPTIONS, SPELLINGS, Config, checked
from .._problem.methods import METHODS
from .._train.start import kind_of_start
from .features import check_features, read_both

#: An option, and the one without which it has no use.
_COMPANIONS = {"patience": "validation", "checkpoint_every": "checkpoint"}


def in_one_spelling(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return them with each option under its own name, and not under its second spelling."""
    result = dict(options)
    for other, name in SPELLINGS.items():
        if (value := result.pop(other, None)) is not None:
            first = result.get(name)
            is_open = first in (None, OPTIONS[name].default)
            if not is_open and checked(name, first) != checked(name, value):
                check.refuse_unused(other, value, f"with {spell(name)}, which is the same option")
            result[name] = value
    return result


class FitArguments:
    def __init__(self, given: Mapping[str, Any]) -> None:
        """``given`` are keywords of ``fit``. The others have their defaults."""
        for name in given.keys() - FIT_KEYWORDS:
            raise InputTypeError(f"{name!r} is not an option of a fit")
        self._given = given = in_one_spelling(given)
        self._values = {
            name: checked(name, given.get(name, option.default)) for name, option in OPTIONS.items()
        }
        for name, companion in _COMPANIONS.items():
            if self[name] is not None and self[companion] is None:
                check.refuse_unused(name, self[name], f"without {spell(companion)}")
        for name in ("neighbours", "horizon"):
            if self[name] and self["keep_seen"] is False:
                check.refuse("keep_seen", False, f"on with {spell(name)}, which needs the ratings")
        if self["horizon"] is not None and self["validation"] is not None:
            reason = f"with {spell('horizon')}, which holds out the latest events itself"
            check.refuse_unused("validation", "ratings", reason)
        if self["callback"] is not None and not callable(self["callback"]):
            check.refuse("callback", self["callback"], "callable or None")
        self.backend: Backend = get_backend(self["backend"])
        self.n_threads = self._resolve_threads()
        self._refuse_what_no_data_could_mend()

    def __getitem__(self, name: str) -> Any:
        return self._values[name] if name in self._values else self._given.get(name)

    def _resolve_threads(self) -> int:
        asked = self["n_threads"]
        if asked is None:
            return default_threads()
        if not self.backend.obeys_n_threads:
            reason = f"with {setting('backend', self['backend'])}, which sets its own threads"
            check.refuse_unused("n_threads", asked, reason)
        if asked > 1 and not OPENMP:
            warn(
                f"coreals was built without OpenMP, so {setting('n_threads', asked)} has one thread"
            )
        return asked

    def config(self, feedback: str, has_weights: bool) -> Config:
        options = {name: self[name] for name in CONFIG_FIELDS if name in OPTIONS}
        method = METHODS[self["method"]]
        options.update(
            max_iter=self["max_iter"] or method.max_iter,
            feedback=feedback,
            weights=has_weights or self["half_life"] is not None,
            features=self["user_features"] is not None or self["item_features"] is not None,
            patience=self["patience"] or method.patience,
            init=kind_of_start(self["init"]),
            n_threads=self.n_threads,
        )
        config = Config(**options)
        require_support(self.backend, config)
        return config

    def objection_to(self, feedback: str) -> InputError | None:
        try:
            self.config(feedback, has_weights=self["weights"] is not None)
        except InputError as error:
            return error
        return None

    def _refuse_what_no_data_could_mend(self) -> None:
        """So that a mistyped option does not cost the reading of a large file."""
        kinds = ("explicit", "implicit") if self["feedback"] is None else (self["feedback"],)
        objections = [self.objection_to(feedback) for feedback in kinds]
        is_hopeless = (
            self["method"] not in self.backend.methods or len(set(map(str, objections))) == 1
        )
        if objections[0] is not None and is_hopeless:
            raise objections[0]

    @cached_property
    def _may_be_implicit(self) -> bool:
        init = self["init"]
        starts_from_ratings = isinstance(init, Model) and not init.config.implicit
        return not starts_from_ratings and self.objection_to("implicit") is None

    @property
    def known_feedback(self) -> str | None:
        """The feedback, if the options settle it before the data is read."""
        return self["feedback"] or (None if self._may_be_implicit else "explicit")

    def feedback_for(self, clues: Clues | None, has_weights: bool) -> str:
        """Return the feedback of a fit. ``clues`` is None for data that says it is implicit."""
        if self["feedback"] is not None:
            return self["feedback"]
        if clues is None:
            return "implicit"
        is_meant_as_ratings = has_weights or self["biases"] is not None
        return default_feedback(clues, self._may_be_implicit and not is_meant_as_ratings)

    def warn_of_a_change_of_feedback(self, feedback: str) -> None:
        """A warm start takes no options from its model, which is easy to overlook."""
        init = self["init"]
        if self["feedback"] is not None or not isinstance(init, Model):
            return
        before = init.config.feedback
        if before != feedback:
            problem = (
                f"the model in {spell('init')} is of {before} feedback, but this fit is of "
                f"{feedback} feedback"
            )
            warn(with_remedies(problem, offer("pass {} to keep it", feedback=before)))

    def _terms_with_histories(self, config: Config) -> list[type[Term]]:
        has_features = self["item_features"] is not None
        return [t for t in TERMS if t.needs_histories and t.is_wanted(config, has_features)]

    def keeps_ratings(self, config: Config) -> bool:
        """Return whether the model is to hold ratings that the workers of a cluster have read."""
        asked = self["keep_seen"]
        return bool(self._terms_with_histories(config) if asked is None else asked)

    def warn_of_lost_terms(self, config: Config) -> None:
        for kind in self._terms_with_histories(config) if self["keep_seen"] is False else []:
            warn(f"with {setting('keep_seen', False)}, the scores lack {kind.description}")

    def feedback_of(self, ratings: Ratings) -> str:
        clues = None if ratings.feedback == "implicit" else clues_of(ratings)
        return self.feedback_for(clues, ratings.weights is not None)

    def read(self, R: Any) -> Ratings:
        duplicates, weights = self["duplicates"], self["weights"]
        return as_ratings(R, "R", duplicates, weights=weights, feedback=self.known_feedback)


def read_once(R: Any, options: Mapping[str, Any]) -> tuple[Ratings, dict[str, Any]]:
    """Return the ratings, and the options for each fit, for a call that fits several times."""
    options = in_one_spelling(options)
    arguments = FitArguments(options)
    check_features(options)
    ratings = arguments.read(R)
    users, items = read_both(options, ids_of(ratings))
    left = {name: value for name, value in options.items() if name not in ("duplicates", "weights")}
    if users is not None or items is not None:
        left |= {"user_features": users, "item_features": items, "feature_types": None}
    return ratings, left | {"feedback": arguments.feedback_of(ratings)}
