import hashlib
import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import coreals
from coreals._model.storage import MODEL_FILE
from coreals.backends.contract import example

R = example()
USERS = ["=1+1", "007", 7, "é\n\udc80", 2**70, *[f"u{i}" for i in range(25)]]
MODELS = {
    "plain": lambda: coreals.fit(R, 3, random_state=np.random.default_rng(0)),
    "own ids": lambda: coreals.fit(coreals.Ratings(R, USERS, 2**60 + np.arange(28)), 3, dtype="f8"),
    "weights": lambda: coreals.fit(
        R, 3, weights=np.full(R.shape, 2), validation=R, nonnegative=True
    ),
    "neighbours": lambda: coreals.fit(R, 3, feedback="implicit", neighbours=0.3),
    "implicit": lambda: coreals.fit(R, 3, feedback="implicit", method="core").update({40: {40: 1}}),
}
FORMATS = Path(__file__).parents[1] / "formats"


@pytest.mark.parametrize("mmap", [False, True])
@pytest.mark.parametrize("kind", MODELS)
def test_a_model_comes_back_whole(kind, mmap, tmp_path):
    model = MODELS[kind]()
    model.save(tmp_path / "m")
    loaded = coreals.load(tmp_path / "m", mmap=mmap)
    for name in ("config", "history", "converged", "best_sweep", "global_mean", "alpha"):
        assert getattr(loaded, name) == getattr(model, name)
    assert loaded.user_factors.flags.writeable != mmap
    user, item = model.user_ids[3], model.item_ids[3]
    assert loaded.recommend_many().tolist() == model.recommend_many().tolist()
    assert_array_equal(
        loaded.explain(user, item).contributions, model.explain(user, item).contributions
    )
    assert_array_equal(*(m.update({user: {item: 2}}).item_factors for m in (loaded, model)))
    loaded.save(tmp_path / "m")  # over the very file that is mapped
    assert coreals.load(tmp_path / "m").user_ids.tolist() == model.user_ids.tolist()


def listed(ids):
    return json.loads(json.dumps(ids.tolist(), default=repr))


@pytest.mark.parametrize("path", sorted(FORMATS.glob("*.coreals")), ids=lambda path: path.name)
def test_a_file_of_each_format_opens(path):
    model, expected = coreals.load(path), json.loads(path.with_suffix(".json").read_text())
    assert (listed(model.user_ids), listed(model.item_ids)) == (
        expected["users"],
        expected["items"],
    )
    assert_allclose(
        model.predict(model.user_ids[:, None], model.item_ids), expected["scores"], atol=1e-5
    )
    if "cold" in expected:  # it has counts in place of its ratings
        assert_allclose(model.recommend("new", unknown="fallback")[1], expected["cold"])
        return
    assert listed(model.recommend(model.user_ids[0])[0]) == expected["unseen"]
    assert_allclose(
        model.explain(model.user_ids[0], model.item_ids[0]).contributions,
        expected["shares"],
        atol=1e-6,
    )


def test_the_current_format_has_a_file():
    assert list(FORMATS.glob(f"v{MODEL_FILE.format}-*.coreals"))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "m"
    MODELS["plain"]().save(path)
    return path, path.read_bytes()


@given(data=st.data(), mmap=st.booleans())
def test_any_damage_is_reported(saved, data, mmap):
    path, whole = saved
    at = data.draw(st.integers(1, len(whole) - 1))
    path.write_bytes(whole[:at])
    with pytest.raises(ValueError, match="is truncated"):
        coreals.load(path, mmap=mmap)
    path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
    with pytest.raises(ValueError, match=r"altered|truncated|newer format|not a coreals model"):
        coreals.load(path, mmap=mmap)


def test_other_files_are_named_for_what_they_are(saved):
    path, whole = saved
    lying = whole[:-32].replace(b'"rank": 3', b'"rank": 9')
    cases = {
        b"": "not a coreals model",
        b"user,item\n" * 9: "not a coreals model",
        whole[:8] + b"\x63" + whole[9:]: "newer format 99.*upgrade",
        lying + hashlib.sha256(lying).digest(): "do not fit together",
    }
    for contents, message in cases.items():
        path.write_bytes(contents)
        with pytest.raises(ValueError, match=message):
            coreals.load(path)


@pytest.mark.parametrize("handler", ["SIG_DFL", "SIG_IGN"], ids=["killed", "full disk"])
def test_a_failed_save_leaves_the_previous_file(handler, tmp_path):
    """Past the size limit, the system kills the process, or else fails the write."""
    path = tmp_path / "m"
    MODELS["plain"]().save(path)
    before = path.read_bytes()
    script = (
        "import coreals, resource, signal, sys\n"
        "model = coreals.fit([[1, 2]] * 500, 8)\n"
        f"signal.signal(signal.SIGXFSZ, signal.{handler})\n"
        "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))\n"
        "model.save(sys.argv[1])"
    )
    done = subprocess.run(
        [sys.executable, "-BP", "-c", script, path], capture_output=True, text=True
    )
    assert path.read_bytes() == before
    if handler == "SIG_DFL":
        assert done.returncode == -signal.SIGXFSZ
    else:
        assert "OSError" in done.stderr
        assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("options", [{}, {"biases": False}, {"feedback": "implicit"}], ids=str)
def test_a_model_without_its_ratings_serves_all_that_does_not_need_them(options, tmp_path):
    whole = coreals.fit(R, 3, **options)
    coreals.fit(R, 3, keep_seen=False, **options).save(tmp_path / "m")
    bare = coreals.load(tmp_path / "m")
    for ask in (
        lambda m: m.recommend_many([0, 99], exclude_seen=False, unknown="fallback")["score"],
        lambda m: m.recommend_for({0: 1, 3: 2})[1],
        lambda m: m.similar_users(0, min_ratings=15)[0],
        lambda m: m.similar_items(0, min_ratings=15)[0],
    ):
        assert_array_equal(ask(bare), ask(whole))
    for ask in (
        lambda: bare.recommend(0),
        bare.recommend_many,
        lambda: bare.explain(0, 0),
        lambda: bare.update({0: {0: 1}}),
        lambda: coreals.evaluate(bare, R, relevant_from=1),
    ):
        with pytest.raises(ValueError, match="keep_seen=True"):
            ask()


def test_such_a_model_is_evaluated_by_its_errors():
    model = coreals.fit(R, 3, keep_seen=False)
    with pytest.warns(UserWarning, match="no ranking metrics"):
        result = coreals.evaluate(model, R)
    assert result["rmse"] == pytest.approx(model.history[-1].rmse, rel=1e-4)
    assert "rmse" in repr(result)
