"""An id that one call accepts, every call accepts, and it survives saving."""

import datetime
import pickle
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import coreals

KINDS = {
    "UUID": [uuid.UUID(int=n) for n in range(5)],
    "bytes": [b"a", b"a\x00", b"\xff", b"b", b"new"],
    "decimal": [Decimal(text) for text in ("1.5", "2.25", "3.5", "4.5", "5.5")],
    "date": [datetime.date(2024, 1, day) for day in range(1, 6)],
    "mixed": [1, "a", 2, "b", "c"],
    "huge": [2**64 + n for n in range(5)],
}


def frame_of(ids):
    rows = [(a, b, 1 + (3 * i + j) % 5) for i, a in enumerate(ids) for j, b in enumerate(ids)]
    return pd.DataFrame(rows[1:], columns=["user", "item", "rating"])


@pytest.mark.parametrize("kind", KINDS)
def test_every_call_takes_the_ids_as_they_were_given(kind, tmp_path):
    *ids, new = KINDS[kind]
    frame = frame_of(ids)
    fitted = coreals.fit(frame, 2).update({new: {ids[1]: 5}})
    fitted.save(tmp_path / "m")
    for model in (fitted, coreals.load(tmp_path / "m"), pickle.loads(pickle.dumps(fitted))):
        assert set(model.user_ids.tolist()) == {*ids, new}
        assert model.recommend(ids[0])[0].tolist() == [ids[0]]
        assert set(model.recommend_many([new])["item"].tolist()) == set(ids) - {ids[1]}
        assert model.recommend_for({ids[0]: 5}, include=[ids[2]])[0].tolist() == [ids[2]]
        assert model.explain(new, ids[0]).items.tolist() == [ids[1]]
        assert model.predict(ids, ids).tolist() == fitted.predict(ids, ids).tolist()
    estimator = coreals.CoreALS(2).fit(frame[["user", "item"]], frame.rating)
    assert estimator.predict([(ids[0], ids[1])]) == estimator.model_.predict(ids[0], ids[1])
    assert set(estimator.model_.item_ids.tolist()) == set(ids)


def test_a_whole_float_is_its_integer(read):
    ratings = read("user,item,rating\n12.0,1,5\n13.0,2.0,3\n")
    assert (ratings.user_ids.tolist(), ratings.item_ids.tolist()) == ([12, 13], [1, 2])
    model = coreals.fit(ratings, 1)
    assert model.predict(12.0, np.float32(2)) == model.predict(12, 2)


def test_a_categorical_column_gives_only_the_ids_in_use():
    users = pd.Categorical(["b", "a"], categories=["unused", "b", "a"])
    frame = pd.DataFrame({"user": users, "item": [1, 2], "rating": [5, 3]})
    assert coreals.Ratings.from_frame(frame).user_ids.tolist() == ["a", "b"]


def test_an_unknown_id_is_both_an_input_error_and_a_key_error():
    model = coreals.fit(frame_of([1, 2, 3]), 1)
    for kind in (coreals.InputError, KeyError, ValueError):
        with pytest.raises(kind, match="unknown user 9"):
            model.recommend(9)
