import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import metrics as reference
from sklearn.linear_model import Ridge

import coreals
from coreals.backends.contract import example

DATA = coreals.datasets.simulate(40, 60, 3, density=0.4, test_density=0.25)
MODEL = coreals.fit(DATA.train, 3, dtype="f8")
SCORES = MODEL.predict(np.arange(40)[:, None], np.arange(60))
TRAIN, TEST = DATA.train.toarray().astype(float), DATA.test.toarray().astype(float)


@settings(max_examples=8)
@given(k=st.integers(1, 70), least=st.sampled_from([-9.0, 0.5, 2.0]))
def test_the_metrics_match_scikit_learn(k, least):
    result, each, offered = coreals.evaluate(MODEL, DATA.test, k=k, relevant_from=least), [], set()
    for scores, seen, held in zip(SCORES, TRAIN != 0, TEST, strict=True):
        scores, relevant = scores[~seen], ((held != 0) & (held >= least))[~seen]
        if not relevant.any():
            continue
        best = np.argsort(-scores)[:k]
        listed, hits = np.isin(np.arange(len(scores)), best), relevant[best]
        offered |= set(np.flatnonzero(~seen)[best])
        average = reference.average_precision_score(hits, scores[best]) if hits.any() else 0
        each.append(
            {
                "precision": reference.precision_score(relevant, listed) * len(best) / k,
                "recall": reference.recall_score(relevant, listed),
                "hit_rate": hits.any(),
                "ndcg": reference.ndcg_score([relevant], [scores], k=k),
                "map": average * hits.sum() / min(k, relevant.sum()),
                "mrr": 1 / (1 + hits.argmax()) if hits.any() else 0,
            }
        )
    expected = {name: np.mean([user[name] for user in each]) for name in each[0]}
    pairs = TEST[TEST != 0], SCORES[TEST != 0]
    expected["rmse"] = reference.root_mean_squared_error(*pairs)
    expected["mae"] = reference.mean_absolute_error(*pairs)
    assert dict(result) == pytest.approx(expected | {"coverage": len(offered) / 60})


def test_the_baselines():
    result = coreals.evaluate(MODEL, DATA.test, relevant_from=-99)
    design = [np.c_[np.eye(40)[r], np.eye(60)[c]] for r, c in (np.nonzero(TRAIN), np.nonzero(TEST))]
    mean = TRAIN[TRAIN != 0].mean()
    ridge = Ridge(5, fit_intercept=False).fit(design[0], TRAIN[TRAIN != 0] - mean)
    expected = reference.root_mean_squared_error(TEST[TEST != 0], mean + ridge.predict(design[1]))
    assert result.baselines["bias"]["rmse"] == pytest.approx(expected, rel=1e-5)
    popular = np.where(TRAIN != 0, -1, (TRAIN != 0).sum(axis=0) - 0.5 * (TEST != 0))
    expected = reference.ndcg_score(TEST != 0, popular, k=10)
    assert result.baselines["popularity"]["ndcg"] == pytest.approx(expected)
    assert "ndcg@10" in str(result)


def test_tied_scores_do_not_favour_held_out_items():
    train, test = np.full((2, 5, 30), np.nan)
    train[:, -1], test[:, 0] = 3, 3
    result = coreals.evaluate(coreals.fit(train, 2), test)
    assert result["hit_rate"] == result.baselines["popularity"]["hit_rate"] == 0


def test_pairs_in_both_train_and_test_are_reported():
    with pytest.warns(UserWarning, match=f"{DATA.train.nnz} of the .* in the training ratings too"):
        both = coreals.evaluate(MODEL, DATA.train + DATA.test)
    assert both.n_overlap == DATA.train.nnz
    assert both["ndcg"] == coreals.evaluate(MODEL, DATA.test)["ndcg"]


def test_unknown_ids_are_counted_and_scored():
    model = coreals.fit(coreals.Ratings(example(), range(1, 31), ["x", *map(str, range(27))]), 3)
    test = coreals.Ratings([[9, 9], [9, 9]], [2, 99], [1, 77])  # read from a file without an "x"
    result = coreals.evaluate(model, test)
    errors = model.predict([[2], [99]], ["1", "77"], unknown="fallback") - 9
    # User 2 is in the model without a rating, so all four pairs have a cold start.
    assert (result.n_unknown, result["mae"]) == (4, pytest.approx(np.abs(errors).mean()))
    with pytest.raises(ValueError, match="a matrix names its users by position"):
        coreals.evaluate(model, example())


@pytest.mark.parametrize("options", [{}, {"percentile": 70}, {"relevant_from": 2}])
def test_the_papers_metrics(options):
    held = TEST != 0
    least = options.get("relevant_from") or np.percentile(TEST[held], options.get("percentile", 95))
    users = [(row[on], scores[on]) for row, scores, on in zip(TEST, SCORES, held, strict=True)]
    hits = [(y[np.argsort(-s)[:5]] > least).any() for y, s in users if (y > least).any()]
    gains = [reference.ndcg_score([y.clip(0)], [s], k=10) for y, s in users if (y > 0).any()]
    expected = {
        "remse": np.linalg.norm((TRAIN - SCORES)[TRAIN != 0]) / np.linalg.norm(TRAIN),
        "p_remse": np.linalg.norm((TEST - SCORES)[held]) / np.linalg.norm(TEST),
        "hit@5": np.mean(hits),
        "ndcg@10": np.mean(gains),
    }
    found = coreals.metrics.paper_metrics(MODEL, DATA.train, DATA.test, **options)
    assert found == pytest.approx(expected)
