"""From the parameters of a fit to a model's state."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._backends.base import Side
from .._base.types import Pair
from .._data.features.encoding import Features
from .._data.ids import IdIndex
from .._model.cold_start import fill_in_cold_rows, grown, with_new_items_of
from .._model.features import FeatureModel
from .._model.parameters import Parameters
from .._model.prior import Prior
from .._model.state import State
from .._model.sweep import Sweep, penalty_shape
from .._model.terms import Term
from .._model.training_data import TrainingData
from .._problem.units import Units
from .features import MappedSide
from .trainer import FitInputs


def as_parameters(side: Side) -> Parameters:
    bias = np.zeros(len(side.factors), side.factors.dtype) if side.bias is None else side.bias
    return Parameters(side.factors, bias)


def feature_model(
    features: Features | None, side: Side, strength: float = 1.0
) -> FeatureModel | None:
    if features is None:
        return None
    assert isinstance(side, MappedSide)
    return FeatureModel(features.encoding, features.matrix, as_parameters(side.map), strength)


def ids_with_features(ids: IdIndex, features: Features | None) -> IdIndex:
    """Return the ids of the ratings, and then those that only the features have."""
    return ids if features is None or features.ids is None else features.ids


class StateBuilder:
    """Builds states in the fit's units. Validation calls it after every sweep."""

    def __init__(self, inputs: FitInputs, strengths: Sequence[float] = (1.0, 1.0)) -> None:
        """``strengths`` are those of each side's features."""
        self._strengths = strengths
        problem = inputs.problem
        self._inputs = inputs
        self._data = TrainingData(problem.ratings, problem.ids.items.size, problem.loss)
        self._terms: tuple[Term, ...] = ()

    def __call__(self, sides: Pair[Side], priors: Pair[Prior] | None = None) -> State:
        """Return the state with these parameters. By default its priors are their feature maps."""
        problem, config, features = self._inputs.problem, self._inputs.config, self._inputs.features
        if priors is None:
            models = map(feature_model, features, sides, self._strengths)
            priors = Pair(*(Prior(features=each) for each in models))
        state = State(
            config=config,
            ids=problem.ids,
            users=as_parameters(sides.users),
            items=as_parameters(sides.items),
            global_mean=problem.units.mean,
            loss=problem.loss,
            data=self._data,
            priors=priors,
            fitted_shape=Pair(problem.ids.users.size, problem.ids.items.size),
            decay=problem.decay,
            events=self._inputs.events,
            weight_unit=problem.weight_unit,
            scale=problem.units.scale,
        ).with_fitted_terms(self._terms)
        self._terms = state.terms
        if not config.features:
            return state
        state = grown(state, Pair(*map(ids_with_features, problem.ids, features)))
        if config.init == "model":
            state = with_new_items_of(self._inputs.init._state, state)
        fill_in_cold_rows(state)
        return state.with_updated_terms(np.empty(0, np.int64))


def finished(state: State, units: Units, history: Sequence[Sweep], best: int, reason: str) -> State:
    """Return it in the units of the ratings, with its history. It overwrites the arrays."""
    if units.scale != 1:
        for factors, bias in (*state.sides, *state.priors.users.maps, *state.priors.items.maps):
            factors *= units.root
            bias *= units.scale
        if (interactions := state.data.interactions_or_none) is not None:
            interactions.values[:] *= units.scale
    shape = penalty_shape(history[best - 1])
    priors = Pair(*(prior.finished(shape, units.scale) for prior in state.priors))
    return replace(
        state, scale=1.0, priors=priors, history=tuple(history), best_sweep=best, stop_reason=reason
    )
