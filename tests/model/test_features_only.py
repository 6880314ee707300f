"""Serving users and items by their features."""

import pickle

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals._cli.main import cli
from coreals._model.portable import PortableLists

RNG = np.random.default_rng(0)
GENRES = np.array(["Action", "Comedy", "Drama"])
# The last three items and the last user have no ratings. People like one genre each.
ITEMS = pd.DataFrame({"item": np.arange(100, 163), "genres": GENRES[np.arange(63) % 3]})
ITEMS["year"] = RNG.integers(1990, 2020, 63)
USERS = pd.DataFrame({"user": [f"u{i}" for i in range(61)], "likes": GENRES[np.arange(61) % 3]})
IS_LIKED = np.arange(60)[:, None] % 3 == np.arange(60) % 3
ROWS, COLUMNS = np.nonzero(RNG.random((60, 60)) < np.where(IS_LIKED, 0.6, 0.1))
RATINGS = pd.DataFrame({"user": USERS["user"].to_numpy()[ROWS], "item": 100 + COLUMNS})
RATINGS["rating"] = np.where(IS_LIKED[ROWS, COLUMNS], 5, 1)
KINDS = {
    "ratings": {},
    "no biases": {"biases": False},
    "implicit": {"feedback": "implicit"},
    "neighbours": {"feedback": "implicit", "neighbours": 0.3},
}


@pytest.fixture(scope="module", params=KINDS)
def model(request):
    options = {"dtype": "f8", "max_iter": 250, "tol": 1e-10, **KINDS[request.param]}
    return coreals.fit(RATINGS, 4, user_features=USERS, item_features=ITEMS, **options)


def all_scores(model):
    return model.predict(model.user_ids[:, None], model.item_ids)


def test_an_id_with_only_features_is_a_full_member(model):
    for user in range(3):
        assert model.recommend(f"u{user}", 1, include=[160, 161, 162])[0] == [160 + user]
    assert set(model.recommend("u60", 5)[0]) <= set(model.items_with("genres", "Action"))
    assert set(model.similar_items(161, 5)[0]) <= set(model.items_with("genres", "Comedy"))


def test_every_way_to_make_a_list_agrees(model):
    lists, state = model.recommend_many(n=12), model._state
    for user in ("u0", "u7", "u60"):
        assert_allclose(lists["score"][lists["user"] == user], model.recommend(user, 12)[1])
    assert_allclose(lists["score"], model.predict(lists["user"], lists["item"]))
    portable = PortableLists(state, 12, np.arange(63), state.interactions)
    columns = pickle.loads(pickle.dumps(portable.maker))(*portable.users(0, 61))
    assert_allclose(columns["score"], lists["score"])


def test_a_new_user_is_scored_from_features_a_history_or_both(model):
    own = RATINGS[RATINGS["user"] == "u1"][["item", "rating"]]
    both = model.recommend_for(own, 20, features={"likes": "Comedy"})
    assert_allclose(both[1], model.recommend("u1", 20)[1], atol=1e-3)
    alone = model.recommend_for(features={"likes": "Action"})
    assert_allclose(alone[1], model.recommend("u60")[1], atol=1e-6)
    assert not np.allclose(
        model.fold_in(own).factors, model.fold_in(own, features={"likes": "Drama"}).factors
    )


def test_new_items_join_without_a_refit(model):
    twin = ITEMS[ITEMS["item"] == 161].assign(item=900)
    updated = model.update(item_features=twin)
    assert_allclose(updated.predict(model.user_ids, 900), model.predict(model.user_ids, 161))
    assert_allclose(all_scores(updated)[:, :-1], all_scores(model), atol=1e-9)
    rated = updated.update({"u1": {900: 5}, "newcomer": {900: 5, 901: 2}})
    assert rated.predict("u4", 900) > rated.predict("u3", 900)
    assert rated.predict("u4", 161) > rated.predict("u3", 161)


def test_a_model_of_embeddings_takes_new_items_as_lists():
    vectors = RNG.normal(size=(60, 3))
    model = coreals.fit(RATINGS, 2, item_features=vectors)
    updated = model.update(item_features={"item": [900], "matrix": [vectors[0].tolist()]})
    matrix = updated._state.features.items.matrix.toarray()
    assert_array_equal(matrix[-1], matrix[0])


@pytest.mark.parametrize(("user", "item"), [("u1", 104), ("u1", 161), ("u60", 103), ("u60", 160)])
def test_an_explanation_adds_up(model, user, item):
    why = model.explain(user, item)
    of_features = sum(why.user_features.values()) + sum(why.item_features.values())
    assert why.score == pytest.approx(
        why.baseline + why.contributions.sum() + of_features, abs=1e-3
    )
    assert next(iter(why.item_features)) == f"genres={GENRES[(item - 100) % 3]}"


@pytest.mark.parametrize("mmap", [False, True])
def test_the_model_and_its_encoding_come_back_from_a_file(model, mmap, tmp_path):
    model.save(tmp_path / "m")
    loaded = coreals.load(tmp_path / "m", mmap=mmap)
    assert loaded.feature_types == {
        "user": {"likes": "category"},
        "item": {"genres": "category", "year": "number"},
    }
    new = {"item": [900], "genres": ["Drama"], "year": [2001]}
    assert_array_equal(*(all_scores(m.update(item_features=new)) for m in (loaded, model)))


def test_bad_requests_are_named(model):
    with pytest.warns(UserWarning, match="did not see, such as 'Opera'"):
        model.recommend_for(features={"likes": "Opera"})
    with pytest.raises(ValueError, match="the model has no feature 'age'"):
        model.recommend_for(features={"age": 3})
    with pytest.raises(ValueError, match="one value of 'genres', such as 'Action'"):
        model.items_with("genres", "Opera")
    plain = coreals.fit(RATINGS, 2)
    with pytest.raises(ValueError, match="without features of users"):
        plain.fold_in(features={"likes": "Drama"})
    with pytest.raises(ValueError, match="without features of items"):
        plain.update(item_features=ITEMS)


@pytest.mark.parametrize("side", ["users", "items"])
def test_withheld_rows_are_reported_apart(side):
    train, test = coreals.split(RATINGS, side)
    axis = {"users": 1, "items": 0}[side]
    in_train, in_test = (part.matrix.sum(axis=axis) > 0 for part in (train, test))
    assert (in_test.sum(), (in_train & in_test).sum()) == (12, 0)
    model = coreals.fit(train, 4, feedback="implicit", user_features=USERS, item_features=ITEMS)
    result = coreals.evaluate(model, test)
    assert list(result.groups) == [f"new {side}"]
    assert result.groups[f"new {side}"]["ndcg"] > 1.5 * result.baselines["popularity"]["ndcg"]
    assert f"new {side}" in str(result)


def test_the_commands_take_features(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in {"r.csv": RATINGS, "u.csv": USERS, "i.csv": ITEMS}.items():
        table.to_csv(name, index=False)

    def run(line):
        result = CliRunner().invoke(cli, line.split())
        assert result.exit_code == 0, result.output
        return result.output

    flags = "--user-features u.csv --item-features i.csv --feature-types year=ignore"
    said = run(f"fit r.csv -o m {flags}")
    assert "genres (category), year (ignore)\n  genres: 3 values, such as 'Action'" in said
    assert "matched by 'item' to 60 of the 60 rated items; 3 more have only features" in said
    assert "new items" in run(f"evaluate r.csv --split items {flags}")
    assert "--feature-types year=ignore" in run(
        f"tune r.csv --rank 2 --budget 600 --reg 0.1 {flags}"
    )
    for asking in ("--user u0 --having genres=Drama", "--feature likes=Drama"):
        rows = run(f"recommend m {asking} --format csv").splitlines()[1:]
        assert {(int(row.split(",")[-2]) - 100) % 3 for row in rows} == {2}


def test_a_filter_of_several_tags_asks_for_them_all():
    films = {"item": [0, 1, 2], "genres": ["Action|Comedy", "Action", "Comedy"]}
    model = coreals.fit([[5, 3, 1], [4, 2, 1]], 1, item_features=films)
    assert model.items_with("genres", "Comedy|Action").tolist() == [0]


def test_a_new_item_passes_smoothly_to_its_own_factors(model, tmp_path):
    """Item 161 is a comedy, and the users who like those have it one by one."""
    fans = USERS["user"][1:60:3].tolist()
    means = [model.predict(fans[12:], 161).mean()]
    for fan in fans[:12]:
        model = model.update({fan: {161: 5}})
        means.append(model.predict(fans[12:], 161).mean())
    assert (np.array(means[1:]) > 0.9 * np.array(means[:-1])).all(), means
    assert means[-1] > 0.9 * means[0]
    items, scores = model.recommend("u58", 63)
    assert_allclose(model.recommend_many(["u58"], 63)["score"], scores)
    assert abs(model.explain("u58", 161).remainder) < 0.05 * scores[items == 161]
    model.save(tmp_path / "m")
    later = (each.update({"u0": {161: 1}}) for each in (model, coreals.load(tmp_path / "m")))
    assert_array_equal(*map(all_scores, later))


def test_a_visitors_first_rating_is_taken_as_an_update_takes_it(model):
    updated = model.update({"u60": {101: 5}})
    items, scores = model.recommend_for({101: 5}, 20, features={"likes": "Action"})
    assert_allclose(scores, updated.predict("u60", items), atol=0.1 * np.abs(scores).max())


def test_a_warm_start_keeps_a_new_item_new(model):
    fans, options = USERS["user"][4:60:3], model.options | {"init": model}
    first = pd.DataFrame({"user": ["u1"], "item": [161], "rating": [5]})
    refit = coreals.fit(
        pd.concat([RATINGS, first]), user_features=USERS, item_features=ITEMS, **options
    )
    assert refit.predict(fans, 161).mean() > 0.85 * model.predict(fans, 161).mean()


def test_a_new_users_score_is_explained(model):
    updated = model.update({"u60": {100: 5, 103: 5}})
    why = updated.explain("u60", 106)
    assert abs(why.remainder) < 0.03 * why.score
