"""What must hold of every model. Each check is given a ``Case``: one combination of options."""

import functools
import pickle
import tempfile
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from invariants.combinations import (
    DAY,
    EVENTS,
    ITEMS,
    N_ITEMS,
    N_USERS,
    NOW,
    RATINGS,
    TEST,
    keywords,
)
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals._model.portable import PortableLists
from coreals._problem.config import method_of
from coreals._problem.methods import Solver

SOME_USERS = [0, 1, 60, N_USERS - 1]
CHECKS = []


def invariant(check):
    CHECKS.append(check)
    return check


class Case:
    def __init__(self, combination):
        self.options = keywords(combination)
        self.is_implicit = combination["feedback"] == "implicit"
        self.log = EVENTS if self.is_implicit else RATINGS
        self.has_ratings = combination["keep_seen"] is not False
        self.has_horizon = combination["horizon"] is not None
        self.metric = "ndcg" if self.is_implicit else "rmse"

    def fit(self, log=None, **changes):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "with keep_seen=False, the scores lack the content")
            return coreals.fit(self.log if log is None else log, **self.options | changes)

    @functools.cached_property
    def model(self):
        return self.fit()

    @functools.cached_property
    def whole_model(self):
        """With its ratings, which explanations, updates and metrics need."""
        return self.model if self.has_ratings else self.fit(keep_seen=None)

    @functools.cached_property
    def converged_model(self):
        return self.fit(keep_seen=None, max_iter=200) if self.is_exact else self.whole_model

    @property
    def is_exact(self):
        """Whether rows converge to the solutions of their regressions, unlike a sketch's."""
        return method_of(self.model.config).solver in (Solver.DESCENT, Solver.EXACT)

    def update(self, model, log):
        return model.update(log, weights=self.options["weights"])

    def loss(self, model):
        """Return a number that is lower for a better model: the RMSE, or 1 over the NDCG."""
        score = coreals.evaluate(model, TEST, baselines=False)[self.metric]
        return 1 / score if self.is_implicit else score


def all_scores(model):
    return model.predict(model.user_ids[:, None], model.item_ids)


def held_events(model):
    """Return the values and the weights that a model holds, in the order of the pairs' ids."""
    indptr, indices, values, weights = model._state.interactions
    values = values + model.global_mean
    weights = None if weights is None else weights * model._state.weight_unit
    order = np.lexsort([model.item_ids[indices], model.user_ids.repeat(np.diff(indptr))])
    return np.c_[values, np.ones_like(values) if weights is None else weights][order]


def assert_close(found, expected, tolerance=1e-4):
    assert np.isfinite(found).all()
    assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def distance(first, second):
    """Return how far apart two sets of scores are, in standard deviations of the second."""
    return np.sqrt(np.mean(np.square(first - second))) / (np.std(second) or 1)


@invariant
def lists_agree_with_predict(case):
    model, filters = case.model, {"exclude_seen": case.has_ratings, "exclude": [3]}
    users = [*SOME_USERS, model.user_ids[-1], -5]
    lists = model.recommend_many(users, 6, unknown="fallback", **filters)
    for place, user in enumerate(users):
        seen = case.log.item[case.log.user == user] if case.has_ratings else []
        offered = np.setdiff1d(model.item_ids, [3, *seen])
        best = np.sort(model.predict(user, offered, unknown="fallback"))[::-1][:6]
        items, scores = model.recommend(user, 6, unknown="fallback", **filters)
        assert np.isin(items, offered).all()
        assert_close(scores, best)
        assert_close(lists["score"][6 * place : 6 * place + 6], best)


@invariant
def lists_on_workers_agree(case):
    model = case.model
    portable = PortableLists(model._state, 5, np.arange(len(model.item_ids)), None)
    found = pickle.loads(pickle.dumps(portable.maker))(*portable.users(50, len(model.user_ids)))
    expected = model.recommend_many(model.user_ids[50:], 5, exclude_seen=False)
    assert_close(found["score"], expected["score"])


@invariant
def an_explanation_sums_to_the_score(case):
    model = case.converged_model
    for user, item in ((1, 5), (N_USERS - 1, model.item_ids[-1]), (model.user_ids[-1], 7)):
        why = model.explain(user, item)
        features = [*(why.user_features or {}).values(), *(why.item_features or {}).values()]
        explained = why.baseline + why.contributions.sum() + sum(features)
        assert explained + why.remainder == pytest.approx(model.predict(user, item), abs=1e-5)
        if case.has_horizon:
            assert sum(why.terms.values()) == pytest.approx(why.score)
        if case.is_exact and model._state.priors.users.rows_are_solutions:
            assert abs(why.remainder) < 0.02 * np.std(all_scores(model)) + 1e-5


@invariant
def saving_changes_nothing(case):
    model, history = case.model, {1: 5, 2: 1}
    with tempfile.TemporaryDirectory() as folder:
        model.save(f"{folder}/model")
        copies = coreals.load(f"{folder}/model"), pickle.loads(pickle.dumps(model))
    for copy in copies:
        assert_array_equal(all_scores(copy), all_scores(model))
        assert_array_equal(copy.recommend_for(history)[1], model.recommend_for(history)[1])
        assert_array_equal(copy.recommend_for()[1], model.recommend_for()[1])
        if case.has_ratings:
            later = case.log[-20:].assign(timestamp=NOW + DAY)
            assert_array_equal(*(all_scores(case.update(m, later)) for m in (copy, model)))


@invariant
def the_index_agrees_with_exact_scores(case):
    model = case.model
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("coreals._model.index.clusters._CHEAP_SCAN", 1)
        quick = model.with_index(coreals.build_index(model))
    found, exact = (m.recommend_many(n=3, exclude_seen=False) for m in (quick, model))
    assert_close(found["score"], model.predict(found["user"], found["item"]))
    assert np.mean(np.isclose(found["score"], exact["score"], rtol=1e-4)) > 0.85


@invariant
def the_export_agrees_or_says_what_it_leaves_out(case):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        vectors = coreals.export_vectors(case.model)
    assert len(said) == bool(vectors.left_out)
    if not vectors.left_out:
        assert_close(vectors.users @ vectors.items.T, all_scores(case.model))


@invariant
def the_order_of_the_rows_and_the_names_of_the_ids_do_not_matter(case):
    def renamed(table):
        return table.assign(
            **{k: table[k].map("id{:04}".format) for k in {"user", "item"} & {*table}}
        )

    tables = {k: renamed(v) for k, v in case.options.items() if isinstance(v, pd.DataFrame)}
    other = case.fit(renamed(case.log.sample(frac=1, random_state=0)), **tables)
    assert_close(all_scores(other), all_scores(case.model))


@invariant
def nor_does_the_order_of_the_ids(case):
    """From the same start. Draws, the features' ridge and a horizon's samples go by position."""
    goes_by_position = case.options["method"] == "bayes" or case.model.config.features
    if not case.is_exact or goes_by_position or case.has_horizon:
        return
    start = np.random.default_rng(0).random((N_ITEMS, case.options["rank"]))
    mirrored = case.log.assign(user=-case.log.user, item=-case.log.item)
    first, second = case.fit(init=start), case.fit(mirrored, init=start[::-1])
    assert_close(all_scores(second)[::-1, ::-1], all_scores(first), 0.01)


@invariant
def the_unit_of_the_times_does_not_matter(case):
    if not (case.options["half_life"] or case.has_horizon):
        return
    dates = pd.to_datetime(case.log.timestamp, unit="s")
    forms = dates, 1000 * case.log.timestamp, dates.dt.strftime("%Y%m%d%H%M%S").astype(int)
    old, new = case.log[:-50], case.log[-50:]
    expected = all_scores(case.update(case.fit(old, keep_seen=None), new))
    for in_fit, in_update in zip(forms, (*forms[1:], forms[0]), strict=True):
        model = case.fit(old.assign(timestamp=in_fit.to_numpy()[:-50]), keep_seen=None)
        updated = case.update(model, new.assign(timestamp=in_update.to_numpy()[-50:]))
        assert_close(all_scores(updated), expected)


@invariant
def rows_of_weight_zero_do_not_matter(case):
    if not case.options["weights"]:
        return
    idle = pd.concat([TEST[::2], case.log[::9]]).assign(trust=0, rating=5, timestamp=NOW + 99 * DAY)
    model = case.fit(pd.concat([case.log, idle]), duplicates=None if case.is_implicit else "last")
    assert_close(all_scores(model), all_scores(case.model))
    assert_close(model.recommend_for()[1], case.model.recommend_for()[1])


@invariant
def items_that_nobody_has_do_not_matter(case):
    model, history = case.model, {1: 5, 2: 1, 30: 4}
    if case.options["item_features"] is not None:
        larger = model.update(item_features=ITEMS.assign(item=ITEMS.item + 1000))
    elif case.has_ratings:
        nothing = pd.DataFrame({"user": 0, "item": range(1000, 1090), "rating": 3, "trust": 0.0})
        again = case.log[case.log.user == 0].assign(trust=1.0).drop(columns="timestamp")[:1]
        larger, model = (
            model.update(log, weights="trust") for log in (pd.concat([again, nothing]), again)
        )
    else:
        return
    assert_close(larger.predict(model.user_ids[:, None], model.item_ids), all_scores(model))
    assert_close(larger.fold_in(history).factors, model.fold_in(history).factors)


@invariant
def a_term_has_the_same_share_for_light_users_and_heavy_ones(case):
    scorer = case.model._state.scorer
    scorer = replace(scorer, terms=scorer.terms[: -1 if case.has_horizon else None])  # it is learnt
    users, items = np.arange(N_USERS), np.arange(scorer.n_items)
    query, is_unseen = scorer.query(users), np.ones((N_USERS, len(items)), bool)
    is_unseen[case.log.user, case.log.item] = False
    for term in (term for term in scorer.terms if term.needs_histories):
        pairs = np.indices(is_unseen.shape).reshape(2, -1)
        its_scores = term.pair_scores(query, *pairs, 1).reshape(is_unseen.shape)
        counted = is_unseen & (True if term.covered_items is None else term.covered_items)
        products = query.factors @ scorer.items.factors.T
        lengths = (np.linalg.norm(each * counted, axis=1) for each in (its_scores, products))
        shares = next(lengths) / next(lengths)
        assert 2 / 3 < np.median(shares[:30]) / np.median(shares[-30:]) < 3 / 2


@invariant
def one_more_event_changes_a_model_a_little_in_its_direction(case):
    model, user = case.whole_model, N_USERS - 1
    unseen = np.setdiff1d(np.arange(N_ITEMS), case.log.item[case.log.user == user])
    item = unseen[np.argmin(model.predict(user, unseen))]
    updated = model.update({user: {item: 5}})
    others = np.ix_(np.arange(N_USERS - 1), np.setdiff1d(np.arange(N_ITEMS), [item]))
    assert distance(all_scores(updated)[others], all_scores(model)[others]) < 0.05
    if case.has_horizon:  # the latest event may change the user's list, and their item is used up
        assert updated._state.events.take(np.array([user])).items[-1] == item
    elif case.is_exact:
        assert updated.predict(user, item) > model.predict(user, item)
        assert distance(all_scores(updated)[user], all_scores(model)[user]) < 0.75


@invariant
def a_history_is_served_as_its_stored_user_is(case):
    """A history has no weights, and the rows of a sampler or a sketch are no solutions."""
    model = case.model
    if case.options["weights"] or not (
        case.is_exact and model._state.priors.users.rows_are_solutions
    ):
        return
    model = case.converged_model
    for user in SOME_USERS:
        history, users = case.log[case.log.user == user], case.options["user_features"]
        features = None if users is None else {"age": users.age[user]}
        items, scores = model.recommend_for(history, 50, features=features)
        assert_close(scores, model.predict(user, items), 0.03)


@invariant
def many_updates_stay_near_a_refit(case):
    n_old = len(case.log) * 3 // 4
    model = stale = case.fit(case.log[:n_old], keep_seen=None)
    for rows in np.array_split(np.arange(n_old, len(case.log)), 6):
        model = case.update(model, case.log.iloc[rows])
    refit = case.whole_model
    assert case.loss(model) < (1.2 if case.is_exact else 1.5) * case.loss(refit)
    assert_close(held_events(model), held_events(refit))  # they have decayed and merged alike
    if case.has_horizon:
        assert_array_equal(*(np.sort(each._state.events.times) for each in (model, refit)))
    elif case.is_exact:
        pairs = case.log.user[n_old:], case.log.item[n_old:]
        before, after = (each.predict(*pairs, unknown="fallback") for each in (stale, model))
        assert distance(after, refit.predict(*pairs)) < distance(before, refit.predict(*pairs))


@invariant
def many_warm_starts_do_not_decay(case):
    model = case.whole_model
    for _ in range(4):
        model = case.fit(init=model, keep_seen=None)
    assert case.loss(model) < (1.1 if case.is_exact else 1.5) * case.loss(case.whole_model)


@invariant
def validation_reports_what_evaluate_finds(case):
    if case.has_horizon:
        with pytest.raises(coreals.InputError, match=r"validation .* with horizon"):
            case.fit(validation=TEST)
        return
    model = case.fit(validation=TEST, keep_seen=None)
    recorded = getattr(model.history[model.best_sweep - 1], f"validation_{case.metric}")
    assert recorded == pytest.approx(coreals.evaluate(model, TEST)[case.metric], rel=1e-3)


@invariant
def tune_reports_what_evaluate_finds_and_its_best_makes_its_model(case):
    options = case.options | {"keep_seen": None}
    if options["reg"] != "auto":
        options["reg"] = [options["reg"], 2 * options["reg"]]
    if not case.is_implicit:
        del options["alpha"]
    with warnings.catch_warnings():  # a horizon may give the factors no weight
        warnings.filterwarnings("ignore", "every trial has the same" if case.has_horizon else "$")
        tuning = coreals.tune(case.log, validation=TEST, **options)
    assert tuning.score == pytest.approx(
        coreals.evaluate(tuning.model, TEST)[case.metric], rel=1e-3
    )
    assert_array_equal(all_scores(coreals.fit(case.log, **tuning.best)), all_scores(tuning.model))


@invariant
def a_given_option_is_kept_and_the_options_make_the_model_again(case):
    model, given = case.model, case.options
    for name in model.options.keys() & given.keys():
        assert given[name] in (None, "auto", model.options[name])
    data = {name: given[name] for name in ("weights", "user_features", "item_features")}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "with keep_seen=False")
        again = coreals.fit(case.log, **data, **model.options)
    assert_array_equal(all_scores(again), all_scores(model))
