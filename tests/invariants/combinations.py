"""A pairwise cover of the options of a fit, drawn from their table, and a log to fit it to."""

import functools
import itertools
import random

import numpy as np
import pandas as pd

import coreals
from coreals._api.arguments import FitArguments
from coreals._problem.config import OPTIONS

DAY, NOW = 86_400, 1_700_000_000
N_USERS, N_ITEMS, N_NEW_ITEMS = 120, 90, 9
#: These say where, how long or how visibly a fit runs. Every other option must have examples.
NOT_COMBINED = {
    *("max_iter", "tol", "patience", "backend", "n_threads", "n_partitions"),
    *("progress", "checkpoint_every"),
}

_RNG = np.random.default_rng(0)
_TASTES, _TRAITS = _RNG.normal(size=(N_USERS + 1, 2)), _RNG.normal(size=(N_ITEMS + N_NEW_ITEMS, 2))
#: The last user and the last items have only features.
USERS = pd.DataFrame({"user": range(N_USERS + 1), "age": 40 + 9 * _TASTES[:, 0]})
ITEMS = pd.DataFrame({"item": range(len(_TRAITS)), "year": 2000 + 9 * _TRAITS[:, 0]})
ITEMS["genre"] = np.array(["comedy", "drama", "horror"])[np.digitize(_TRAITS[:, 1], [-0.5, 0.5])]


def _make_log():
    """Users have from 6 to 50 items. They pick those that they like, and rate them highly."""
    affinity = _TASTES[:N_USERS] @ _TRAITS[:N_ITEMS].T
    turns = np.argsort(np.argsort(-affinity - 1.5 * _RNG.gumbel(size=affinity.shape)))
    users, items = np.nonzero(turns < np.geomspace(6, 50, N_USERS)[:, None])
    ratings = 2.5 + 0.8 * affinity[users, items] + _RNG.normal(0, 0.3, len(users))
    log = pd.DataFrame({"user": users, "item": items, "rating": ratings.round().clip(1, 5)})
    log["timestamp"] = NOW - 60 * _RNG.choice(200 * DAY // 60, len(log), replace=False)
    log["trust"] = _RNG.uniform(0.5, 2, len(log))
    is_test = _RNG.random(len(log)) < 0.15
    return log[~is_test].sort_values("timestamp"), log[is_test].drop(columns="trust")


RATINGS, TEST = _make_log()
_REPEATS = RATINGS[1::6].assign(timestamp=lambda log: log.timestamp - 30 * DAY + 1, trust=0.7)
EVENTS = pd.concat([RATINGS, _REPEATS]).sort_values("timestamp")

#: The values of each option, of which the first is that of a plain fit.
VALUES = {
    **{name: (each.default, *each.examples) for name, each in OPTIONS.items()},
    "rank": (4, *OPTIONS["rank"].examples),
    "feedback": OPTIONS["feedback"].examples,
    "weights": (None, "trust"),
    "user_features": (None, "users"),
    "item_features": (None, "items"),
}
VALUES = {name: values for name, values in VALUES.items() if name not in NOT_COMBINED}
_PLAIN = {name: values[0] for name, values in VALUES.items()}


def keywords(combination):
    """Return those of ``fit``, with the tables of features in place of their names."""
    tables = {"users": USERS, "items": ITEMS}
    named = {k: tables[v] for k, v in combination.items() if k.endswith("_features") and v}
    return {"max_iter": 12, "n_threads": 1} | combination | named


def objection(combination):
    """Return the error with which the options are refused before any data is read, or None."""
    try:
        return FitArguments(keywords(combination)).objection_to(combination["feedback"])
    except coreals.InputError as error:
        return error


def _completed(pair):
    """Return the plainest combination that allows both values, or None."""
    names = "neighbours", "feedback", "method", "reg"
    for values in itertools.product(*map(VALUES.get, names)):
        combination = _PLAIN | dict(zip(names, values, strict=True)) | dict(pair)
        if objection(combination) is None:
            return combination
    return None


def pairs_of(combination):
    return set(itertools.combinations(combination.items(), 2))


@functools.cache
def cover():
    """Return combinations that have every pair of values which is allowed; and the other pairs."""
    rng, combinations, refused = random.Random(0), [], []
    pairs = [
        ((first, a), (second, b))
        for first, second in itertools.combinations(VALUES, 2)
        for a, b in itertools.product(VALUES[first], VALUES[second])
    ]
    left = set(pairs)
    for pair in pairs:
        if pair not in left:
            continue
        combination = _completed(pair)
        if combination is None:
            refused.append(dict(pair))
            left.remove(pair)
            continue
        for name in rng.sample(
            [name for name in VALUES if name not in dict(pair)], len(VALUES) - 2
        ):
            trials = [combination | {name: value} for value in VALUES[name]]
            allowed = [trial for trial in trials if objection(trial) is None]
            combination = max(allowed, key=lambda trial: len(pairs_of(trial) & left))
        combinations.append(combination)
        left -= pairs_of(combination)
    return combinations, refused


def changes(combination):
    """Return the options in which it differs from a plain fit, and its feedback."""
    return {k: v for k, v in combination.items() if v != _PLAIN[k] or k == "feedback"}
