"""Lists through an index, against the exact ones."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.vq import kmeans2, vq

import coreals
from coreals._cli.main import cli
from coreals._model.index import clusters, kmeans
from coreals._model.index.clusters import Scanner
from coreals._model.index.record import INDEX_FILE
from coreals.backends.contract import example

CLICKS = coreals.datasets.clicks(600, 2500, 30_000).train
GROUPS = {"item": np.arange(2520), "group": list("abcde") * 504}
KINDS = {
    "ratings": (coreals.datasets.simulate(300, 2500, 4, density=0.05).train, {}),
    "clicks": (CLICKS, {"feedback": "implicit"}),
    "all parts": (CLICKS, {"feedback": "implicit", "neighbours": 0.5, "item_features": GROUPS}),
}
USERS = range(0, 300, 7)


@pytest.fixture(scope="module", autouse=True)
def _small_catalogues_are_searched():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clusters, "_CHEAP_SCAN", 400)
        yield


@pytest.fixture(scope="module", params=KINDS)
def models(request):
    ratings, options = KINDS[request.param]
    model = coreals.fit(ratings, 6, max_iter=4, **options)
    return model, model.with_index(coreals.build_index(model))


def recall(models, call, ids=USERS):
    """The scores of what both find must be the same."""
    shares = []
    for one in ids:
        (exact, exact_scores), (found, scores) = (call(model, one) for model in models)
        assert len(found) == len(exact)
        _, of_exact, of_found = np.intersect1d(exact, found, return_indices=True)
        assert_allclose(scores[of_found], exact_scores[of_exact], rtol=1e-9)
        shares.append(len(of_exact) / max(len(exact), 1))
    return np.mean(shares)


def test_each_call_finds_nearly_all_through_few_clusters(models, monkeypatch):
    results, search = [], Scanner.search
    monkeypatch.setattr(Scanner, "search", lambda *a: results.append(search(*a)) or results[-1])
    rated = np.flatnonzero(models[0]._state.data.counts.items > 2)[::40]
    assert recall(models, lambda model, user: model.recommend(user)) > 0.94
    assert recall(models, lambda model, user: model.recommend(user, diversity=0.3)) > 0.8
    assert recall(models, lambda model, item: model.recommend_for({item: 5, 3: 4}), rated) > 0.85
    assert recall(models, lambda model, item: model.similar_items(item), rated) > 0.94
    assert np.mean([found is not None for found in results]) > 0.9
    assert models[1]._searcher.index._lists.n_probes <= 25  # of 50


@pytest.mark.parametrize("stride", [2, 50, 1000])
def test_the_filters_and_the_seen_items_hold(models, stride):
    model, quick = models
    include, seen = np.arange(0, 2500, stride), model._state.interactions
    filters = {"include": include, "exclude": model.recommend(0, 30)[0]}
    assert recall(models, lambda model, user: model.recommend(user, **filters)) > 0.9
    for user in USERS:
        items = quick.recommend(user, **filters)[0]
        assert np.isin(items, include).all()
        assert not np.isin(items, [*filters["exclude"], *seen.indices[seen.span(user)]]).any()
    similar = quick.similar_items(int(np.argmax(model._state.data.counts.items)), min_ratings=9)[0]
    assert (model._state.data.counts.items[similar] >= 9).all()


def test_many_users_get_what_each_would(models):
    _, quick = models
    lists = quick.recommend_many([5, 10**6, 9], 7, unknown="fallback", diversity=0.2)
    for user in (5, 10**6, 9):
        items, _ = quick.recommend(user, 7, unknown="fallback", diversity=0.2)
        assert_array_equal(lists["item"][lists["user"] == user], items)


@pytest.mark.parametrize("n", [0, 1, 2400, 10**9])
def test_a_list_of_any_length_is_whole(models, n):
    assert len(models[1].recommend(0, n)[0]) == len(models[0].recommend(0, n)[0])


def test_an_index_of_another_model_is_refused(models):
    model, quick = models
    others = coreals.fit(example(), 6), model.update({0: dict.fromkeys(range(99), 1)})
    for other in others:
        with pytest.raises(ValueError, match="belongs to another model"):
            other.with_index(quick._searcher.index)


def test_an_update_says_that_it_leaves_the_index_behind(models):
    with pytest.warns(UserWarning, match="has no index; .* build_index"):
        assert models[1].update({0: {1: 1}})._searcher is None


def test_it_survives_files_and_pickles(models, tmp_path):
    model, quick = models
    model.save(tmp_path / "m")
    quick._searcher.index.save(tmp_path / "i")
    loaded = coreals.load(tmp_path / "m", mmap=True).with_index(tmp_path / "i")
    for copy in (loaded, pickle.loads(pickle.dumps(quick))):
        assert copy._searcher is not None
        assert_array_equal(copy.recommend_many(USERS), quick.recommend_many(USERS))


@pytest.mark.parametrize(
    "ratings", [[[3.0]], np.full((3, 4), 2.0), KINDS["ratings"][0][:40] * 1e25]
)
def test_degenerate_models_give_the_exact_lists(ratings):
    model = coreals.fit(ratings, 2, feedback="explicit")
    quick = model.with_index(coreals.build_index(model, recall=1))
    lists = [each.recommend_many(n=2)["score"] for each in (quick, model)]
    assert_allclose(*lists)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("lists_clusters", lambda array: array + 99),
        ("lists_clusters", lambda array: array[:-1]),
        ("similar_centres", lambda array: array[:, :1]),
        ("lists_centres", lambda array: array.astype("f8")),
    ],
)
def test_a_file_whose_arrays_do_not_fit_is_refused(tmp_path, name, change):
    model = coreals.fit(example(), 3)
    header, arrays = coreals.build_index(model)._contents()
    INDEX_FILE.write(tmp_path / "i", header, arrays | {name: change(arrays[name])})
    with pytest.raises(ValueError, match=r"not a valid coreals index|another model"):
        model.with_index(tmp_path / "i")


def test_a_file_of_each_format_opens():
    formats = Path(__file__).parents[1] / "formats"
    model = coreals.load(formats / "v6-bayes.coreals")
    for version in range(1, INDEX_FILE.format + 1):
        quick = model.with_index(formats / f"index-v{version}.idx")
        assert_array_equal(quick.recommend_many(), model.recommend_many())


def test_it_is_the_same_on_any_number_of_threads_and_keeps_to_the_models(monkeypatch):
    asked, thread_map = set(), kmeans.thread_map
    monkeypatch.setattr(kmeans, "thread_map", lambda *a: asked.add(a[2]) or thread_map(*a))
    monkeypatch.setattr(kmeans, "_DISTANCES_AT_A_TIME", 1)
    one = coreals.build_index(coreals.fit(CLICKS, 6, feedback="implicit", n_threads=1))
    assert asked == {1}
    two = coreals.build_index(coreals.fit(CLICKS, 6, feedback="implicit", n_threads=2))
    for ours, theirs in zip(one._contents()[1].values(), two._contents()[1].values(), strict=True):
        assert_array_equal(ours, theirs)


def test_k_means_agrees_with_scipy_on_its_own_centres():
    points = np.random.default_rng(0).normal(size=(900, 3)).astype(np.float32)
    centres = kmeans.find_centres(points, 12, 2)
    labels, distances = vq(points, centres)
    assert_array_equal(kmeans.nearest_centres(points, centres, 2), labels)
    theirs, _ = kmeans2(points, 12, minit="points", seed=0)
    assert np.mean(distances**2) < 1.05 * np.mean(vq(points, theirs)[1] ** 2)


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    coreals.fit(example(), 3).save("m")
    coreals.fit(example(), 3, random_state=1).save("other")
    runner = CliRunner()
    assert runner.invoke(cli, "index m -o i --recall 1").exit_code == 0
    lists = [runner.invoke(cli, f"recommend m --all -n 2 {flag}") for flag in ("", "--index i")]
    assert lists[0].output == lists[1].output != ""
    assert "another model" in str(runner.invoke(cli, "recommend other --all --index i").exception)


def test_excluding_the_best_sellers_costs_no_recall(monkeypatch):
    monkeypatch.setattr("coreals._model.index.clusters._CHEAP_SCAN", 0)
    train = coreals.datasets.clicks(600, 3000, 30_000).train
    model = coreals.fit(train, 16, feedback="implicit")
    quick = model.with_index(coreals.build_index(model))
    best_sellers = np.argsort(-np.bincount(train.tocoo().col))[:300]
    exact, found = (m.recommend_many(np.arange(100), exclude=best_sellers) for m in (model, quick))
    assert np.mean(exact["item"] == found["item"]) > 0.95
