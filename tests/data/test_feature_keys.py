"""Which column of a table of features holds the ids, and whether its first row is a header."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import coreals

N = 40
RNG = np.random.default_rng(0)
IDS = np.arange(1, N + 1) + np.arange(N) // 15
GENRES = np.array(["a", "b"])[RNG.integers(2, size=N)]
SHUFFLED = RNG.permutation(IDS)


def fit(features, ids=IDS, column="item", **options):
    ratings = {
        "user": np.arange(2 * N) % 7,
        column: np.r_[ids, ids],
        "rating": np.arange(2 * N) % 5,
    }
    return coreals.fit(ratings, 1, item_features=features, max_iter=1, **options)


def assert_keyed(model, ids=IDS):
    assert sorted(model.item_ids) == sorted(ids)
    column = model._state.features.items.encoding.columns[-1].name
    assert sorted(model.items_with(column, "a")) == sorted(ids[GENRES == "a"])


@pytest.mark.parametrize(
    "features",
    [
        pd.DataFrame({"appid": IDS, "genre": GENRES}),
        pd.DataFrame({0: IDS, 1: GENRES}),
        pd.DataFrame({"size": IDS % 3, "code": IDS, "genre": GENRES}),
        pd.DataFrame({"brand_id": IDS % 3, "sku": IDS, "genre": GENRES}),
        pd.DataFrame({"rank": SHUFFLED, "movieId": IDS, "genre": GENRES}),
        pd.DataFrame({"genre": GENRES}, IDS),
        pd.Series(GENRES, IDS),
        dict(zip(IDS.tolist(), GENRES, strict=True)),
        {one: [genre] for one, genre in zip(IDS.tolist(), GENRES, strict=True)},
    ],
)
def test_the_key_is_the_column_that_fits_the_ratings(features):
    assert_keyed(fit(features))


def test_the_name_of_the_ratings_column_settles_a_tie():
    features = pd.DataFrame({"id": SHUFFLED, "sku": IDS, "genre": GENRES})
    with pytest.warns(UserWarning, match="'id' differs in every row"):
        assert_keyed(fit(features, column="sku"))


def test_two_columns_that_fit_are_pointed_out():
    features = pd.DataFrame({"code": IDS, "place": SHUFFLED, "genre": GENRES})
    with pytest.warns(UserWarning, match="keyed by 'code', which has 40 .* not by 'place'"):
        assert_keyed(fit(features))
    assert_keyed(fit(features, feature_types={"code": "id"}))


def test_row_numbers_are_not_silently_the_key_beside_ids_that_match_nothing():
    features = pd.DataFrame({"code": [f"p{one}" for one in IDS], "genre": GENRES})
    with pytest.warns(UserWarning, match="keyed by the index|differs in every row") as said:
        fit(features)
    assert "not by 'code', which has 0" in str(said[0].message)


def test_new_rows_are_keyed_by_the_column_that_is_no_feature():
    model = fit(pd.DataFrame({"genre": GENRES}, IDS))
    updated = model.update(item_features=pd.DataFrame({"genre": ["a"], "sku": [900]}))
    assert updated.item_ids.tolist() == [*IDS, 900]


@pytest.mark.parametrize("padded", ["ratings", "features"])
def test_ids_that_lost_their_zeros_are_matched(padded):
    texts = np.array([f"{one:04}" for one in IDS])
    rated, described = (texts, IDS) if padded == "ratings" else (IDS, texts)
    with pytest.warns(UserWarning, match="leading zeros"):
        assert_keyed(fit({"item": described, "genre": GENRES}, rated), rated)


@pytest.mark.parametrize("header", [None, "code,colour", "item_id,0", "0,1", ",colour"])
@pytest.mark.parametrize("prefix", ["", "p"])
@pytest.mark.filterwarnings("ignore:the first row of the features")
def test_a_header_is_no_item_and_an_item_is_no_header(header, prefix, tmp_path):
    ids = np.char.add(prefix, IDS.astype(str)) if prefix else IDS
    lines = [f"{one},{genre}" for one, genre in zip(ids, GENRES, strict=True)]
    (tmp_path / "f.csv").write_text("\n".join([header, *lines] if header else lines))
    assert_keyed(fit(tmp_path / "f.csv", ids), ids)


@pytest.mark.parametrize("keys", [np.arange(N), np.arange(1, N + 1)], ids=["positions", "labels"])
def test_complete_takes_features_by_the_labels_of_a_frame_or_by_position(keys):
    sizes = RNG.normal(size=N)
    gaps = np.where(np.arange(N)[:, None] % 5 == 0, np.nan, np.outer(sizes, [1, 2, 3]))
    expected = coreals.complete(gaps, user_features=sizes[:, None])
    frame, features = pd.DataFrame(gaps, np.arange(1, N + 1)), pd.DataFrame({"size": sizes}, keys)
    assert_allclose(coreals.complete(frame, user_features=features), expected)


@pytest.mark.parametrize("name", ["id", "item"])
def test_a_rank_that_matches_by_chance_does_not_displace_a_named_key(name):
    features = pd.DataFrame({name: IDS + 10, "place": SHUFFLED, "genre": GENRES})
    with pytest.warns(UserWarning, match=f"keyed by '{name}'|differs in every row"):
        assert fit(features)._state.features.items.encoding.id_column == name


@pytest.mark.parametrize("name", ["id", "sku", "appid"])
def test_a_key_with_repeats_is_refused_and_not_replaced_by_row_numbers(name):
    with pytest.raises(coreals.InputError, match="several rows"):
        fit(pd.DataFrame({name: np.r_[IDS, IDS], "genre": np.r_[GENRES, GENRES]}))


@pytest.mark.parametrize("later", [{900: ["a", "b"]}, {"tags": {900: "a"}}, {900: {"tags": "a"}}])
def test_later_mappings_may_have_only_new_ids(later):
    model = fit({one: [genre] for one, genre in zip(IDS.tolist(), GENRES, strict=True)})
    assert 900 in model.update(item_features=later).items_with("tags", "a")


def test_an_unknown_column_of_later_rows_is_not_their_key():
    with pytest.raises(coreals.InputError, match="no feature 'price'"):
        fit({"item": IDS, "genre": GENRES}).update(
            item_features=pd.DataFrame({"genre": ["a"], "price": [7]})
        )
