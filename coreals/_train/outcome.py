"""From the parameters of a fit to a model's state."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._backends.base import Side
from .._backends.problem import Problem
from .._base.types import Pair
from .._data.features.encoding import Features
from .._data.ids import IdIndex
from .._model.features import FeatureModel
from .._model.learnt_prior import LearntPrior
from .._model.members import with_members
from .._model.parameters import Parameters
from .._model.state import State, TrainingData
from .._problem.config import Config
from .._problem.neighbours import find_neighbours
from .._problem.rows import Interactions
from .._problem.units import Units
from .features import MappedSide


@dataclass(frozen=True, eq=False)
class SampledSide(MappedSide):
    prior: LearntPrior


def _learnt_prior(side: Side) -> LearntPrior | None:
    return side.prior if isinstance(side, SampledSide) else None


def as_parameters(side: Side) -> Parameters:
    bias = np.zeros(len(side.factors), side.factors.dtype) if side.bias is None else side.bias
    return Parameters(side.factors, bias)


def _feature_model(features: Features | None, side: Side) -> FeatureModel | None:
    if features is None or not isinstance(side, MappedSide):
        return None
    return FeatureModel(features.encoding, features.matrix, as_parameters(side.map))


def in_rating_units(state: State, units: Units) -> State:
    """It overwrites the arrays."""
    if units.scale != 1:
        maps = [each.map for each in (*state.features, *state.learnt_priors) if each is not None]
        for factors, bias in (state.users, state.items, *maps):
            factors *= units.root
            bias *= units.scale
        if isinstance(state.data.held, Interactions):
            values = state.data.held.values
            values *= units.scale
    users, items = (prior and prior.rescaled(units.scale) for prior in state.learnt_priors)
    return replace(state, scale=1.0, learnt_priors=Pair(users, items))


def _with_described_ids(features: Features | None, ids: IdIndex) -> IdIndex:
    return ids if features is None or features.ids is None else features.ids


def model_maker(
    problem: Problem, config: Config, features: Pair[Features | None]
) -> Callable[[Pair[Side]], State]:
    """The function for that, which gives a state in the fit's units. Validation calls it often."""
    loss, units = problem.loss, problem.units
    data = TrainingData(problem.ratings, problem.ids.items.size, loss)
    all_ids = Pair(*map(_with_described_ids, features, problem.ids))
    table = None
    if config.neighbours:
        table = find_neighbours(data.seen, problem.ids.items.size, config.n_threads)

    def as_model(sides: Pair[Side]) -> State:
        state = State(
            config=config,
            ids=problem.ids,
            users=as_parameters(sides.users),
            items=as_parameters(sides.items),
            global_mean=units.mean,
            alpha=loss.alpha,
            data=data,
            mean_discount=loss.mean_discount,
            newest=problem.newest,
            features=Pair(*map(_feature_model, features, sides)),
            learnt_priors=Pair(*map(_learnt_prior, sides)),
            scale=units.scale,
        )
        if table is not None:
            state = state.with_neighbours(table)
        return with_members(state, all_ids) if config.features else state

    return as_model
