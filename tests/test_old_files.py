"""Pickles and checkpoints of earlier releases. Model files are in model/test_storage.py."""

import json
import pickle
import pickletools
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import coreals
from coreals._train.checkpoint import CHECKPOINT_FILE
from coreals.backends.contract import example

FORMATS = Path(__file__).parent / "formats"
ITEMS = [10, 20, 30, 40]
OBJECTIVES = [954.9215321459465, 839.8399843168322, 650.3000119908705, 495.4132621961372]


@pytest.fixture(params=["pickles-v1", "pickles-v2"])
def saved(request):
    """A pickle of each public class, and what those objects answered when they were new."""
    pytest.importorskip("numpy", "2", reason="NumPy 1 cannot read arrays that NumPy 2 pickled")
    pickles = pickle.loads((FORMATS / f"{request.param}.pickle").read_bytes())
    objects = {name: pickle.loads(data) for name, data in pickles.items()}
    return objects, json.loads((FORMATS / f"{request.param}.json").read_text())


def test_pickled_models_serve_as_they_did(saved, tmp_path):
    objects, expected = saved
    objects["model"].save(tmp_path / "m")
    for model in (objects["model"], coreals.load(tmp_path / "m")):
        assert_allclose(model.predict("a", ITEMS), expected["model"], rtol=1e-5)
        assert model.update({"e": {10: 5}}).recommend("e")[0].size == 3
        assert (model.config, model.history[0]) == (objects["config"], objects["sweep"])
    assert_allclose(objects["bare"].predict(0, range(4)), expected["bare"], rtol=1e-5)
    scores = objects["estimator"].predict([(0, 0), (0, 1), (0, 3)])
    assert_allclose(scores, expected["estimator"], rtol=1e-5)
    _, scores = objects["compat"].recommend(0, sp.csr_matrix([[5.0, 3, 0, 1]]), N=1)
    assert_allclose(scores, expected["compat"], rtol=1e-5)


def test_other_pickles_are_whole(saved):
    objects, expected = saved
    assert objects["evaluation"]["rmse"] == expected["rmse"]
    assert objects["tuning"].best == expected["tuning"]
    assert objects["fit"] is coreals.fit
    ratings = objects["ratings"]
    assert (ratings.item_ids.tolist(), ratings.timestamps.tolist()) == (["x", "y"], [7, 8, 9])
    assert coreals.fit(ratings, 1).recommend(1)[0].tolist() == ["y"]
    assert all(repr(each) for each in objects.values())


def test_a_new_pickle_names_no_private_module(saved):
    for each in saved[0].values():
        words = [word for _, word, _ in pickletools.genops(pickle.dumps(each))]
        modules = [word for word in words if isinstance(word, str) and word.startswith("coreals.")]
        assert [module for module in modules if "._" in module] == []


@pytest.mark.parametrize("version", range(1, CHECKPOINT_FILE.format + 1))
def test_a_checkpoint_of_each_format_resumes(version, tmp_path):
    path = shutil.copy(FORMATS / f"checkpoint-v{version}.chk", tmp_path)
    options = {"dtype": "float64", "max_iter": 4, "validation": example(seed=1), "patience": 9}
    options["method"] = "full"  # the steps of "auto" may change from one release to the next
    run = []
    resumed = coreals.fit(example(), 2, checkpoint=path, callback=run.append, **options)
    assert [sweep.sweep for sweep in run] == [2, 3, 4]
    # What the release that wrote the file reaches from it. A fresh fit may now start elsewhere.
    assert [sweep.objective for sweep in resumed.history] == pytest.approx(OBJECTIVES, rel=1e-9)


def test_a_checkpoint_with_features_resumes(tmp_path):
    path = shutil.copy(FORMATS / "checkpoint-v3-features.chk", tmp_path)
    features = {"item": list(range(28)), "group": list("abcd") * 7}
    run = []
    coreals.fit(
        example(), 2, max_iter=3, checkpoint=path, item_features=features, callback=run.append
    )
    assert [sweep.sweep for sweep in run] == [2, 3]
    assert run[1].rmse < 1.05 * run[0].rmse


def test_a_checkpoint_of_the_sampler_resumes(tmp_path):
    path = shutil.copy(FORMATS / "checkpoint-v4-bayes.chk", tmp_path)
    run = []
    coreals.fit(example(), 2, method="bayes", max_iter=9, checkpoint=path, callback=run.append)
    assert [sweep.sweep for sweep in run] == [8, 9]
    assert run[1].rmse == pytest.approx(run[0].rmse, rel=0.2)


def test_a_checkpoint_of_weights_that_are_now_held_otherwise_resumes(tmp_path):
    path = shutil.copy(FORMATS / "checkpoint-v4-weights.chk", tmp_path)
    weights = np.tile(np.where(np.arange(28) % 5 == 0, 0, 100.0), (30, 1))
    options = {"rank": 2, "method": "bayes", "max_iter": 9, "weights": weights}
    with pytest.warns(UserWarning, match="if the data has changed, remove it"):
        models = [coreals.fit(example(), checkpoint=path, **options)]
    models.append(coreals.fit(example(), **options))
    resumed, fresh = (model._state.priors.users.bias_penalty for model in models)
    assert 0.2 < resumed / fresh < 5


def test_a_model_keeps_the_reading_of_features_that_it_was_saved_with():
    """Format 8 parted lists at their commas, and cut words at their vowel signs."""
    model = coreals.load(FORMATS / "v8-features.coreals")
    assert model.items_with("tags", "['a'").tolist() == [0, 2, 4, 6]
    twin = {"item": [9], "tags": ["['a', 'b']"], "title": ["शहर कहानी"]}
    updated = model.update(item_features=twin)
    assert_allclose(updated.predict(model.user_ids, 9), model.predict(model.user_ids, 6), rtol=1e-5)


def test_a_checkpoint_of_features_that_are_now_read_otherwise_resumes(tmp_path):
    path = shutil.copy(FORMATS / "checkpoint-v3-features.chk", tmp_path)
    features = {"item": list(range(28)), "group": list("ab") * 14}
    with pytest.warns(UserWarning, match="an earlier release read them otherwise"):
        model = coreals.fit(example(), 2, max_iter=3, checkpoint=path, item_features=features)
    assert model.history[2].rmse < 1.05 * model.history[1].rmse
