from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import coreals
from coreals._cli.main import main
from coreals._problem.digest import MODULUS, digest
from coreals._problem.rows import Interactions
from coreals.backends.contract import example

R, HELD = example(), example(seed=1)
OPTIONS = [
    {},
    {"tol": 0.05, "reg": 0.2},
    {"method": "unif", "rate": 0.5, "dtype": "float64"},
    {"method": "full", "biases": False},
    {"feedback": "implicit"},
    {"validation": HELD, "patience": 2},
]


class Crash(Exception):
    pass


def crash_after(number):
    def callback(sweep):
        if sweep.sweep == number:
            raise Crash

    return callback


def timeless(model):
    return [replace(sweep, seconds=0) for sweep in model.history]


@settings(max_examples=60)
@given(st.sampled_from(OPTIONS), st.integers(1, 3), st.data())
def test_a_resumed_fit_has_the_same_bits(tmp_path_factory, options, every, data):
    options = {"rank": 3, "max_iter": 9} | options
    whole, run = coreals.fit(R, **options), []
    stop = data.draw(st.integers(1, len(whole.history)))
    options |= {"checkpoint": tmp_path_factory.mktemp("fit") / "c", "checkpoint_every": every}
    with pytest.raises(Crash):
        coreals.fit(R, callback=crash_after(stop), **options)
    resumed = coreals.fit(R, callback=lambda sweep: run.append(sweep.sweep), **options)
    assert run[0] == max(1, stop // every * every)
    assert timeless(resumed) == timeless(whole)
    assert (resumed.best_sweep, resumed.stop_reason) == (whole.best_sweep, whole.stop_reason)
    assert_array_equal(resumed.user_factors, whole.user_factors)
    assert_array_equal(resumed.item_bias, whole.item_bias)


def test_a_finished_fit_can_be_given_more_sweeps(tmp_path):
    coreals.fit(R, 3, max_iter=2, checkpoint=tmp_path / "c")
    longer = coreals.fit(R, 3, max_iter=5, n_threads=1, checkpoint=tmp_path / "c")
    assert_array_equal(longer.user_factors, coreals.fit(R, 3, max_iter=5).user_factors)


def one_changed():
    changed = R.copy()
    changed[0, 0] += 1e-9
    return changed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"R": one_changed()}, "other ratings"),
        ({"R": R[::-1]}, "other ratings"),
        ({"R": coreals.Ratings(R, np.arange(1, 31))}, "other ratings"),
        ({"weights": np.full(R.shape, 3)}, "other ratings"),
        ({"reg": 0.1}, "other options: reg was 'auto', and is now 0.1"),
        ({"random_state": 1}, "random_state was 0"),
        ({"validation": HELD}, "other validation"),
        ({"init": np.eye(28, 3)}, "other init"),
        ({"max_iter": 2}, "max_iter must be at least 3"),
    ],
)
def test_another_fit_is_refused_and_the_file_stays(tmp_path, change, message):
    path = tmp_path / "c"
    options = {"R": R, "rank": 3, "max_iter": 3, "checkpoint": path}
    options |= {"weights": np.full(R.shape, 2), "init": np.eye(28, 3) + 1}
    coreals.fit(**options)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        coreals.fit(**options | change)
    assert path.read_bytes() == before


def test_another_file_is_never_overwritten(tmp_path):
    coreals.fit(R, 3, checkpoint=tmp_path / "c").save(tmp_path / "m")
    with pytest.raises(ValueError, match="not a coreals checkpoint"):
        coreals.fit(R, 3, checkpoint=tmp_path / "m")
    with pytest.raises(ValueError, match="not a coreals model"):
        coreals.load(tmp_path / "c")
    (tmp_path / "c").write_bytes((tmp_path / "c").read_bytes()[:-1])
    with pytest.raises(ValueError, match="truncated"):
        coreals.fit(R, 3, checkpoint=tmp_path / "c")
    with pytest.raises(FileNotFoundError, match="no folder"):
        coreals.fit(R, checkpoint=tmp_path / "absent" / "c")
    with pytest.raises(ValueError, match="checkpoint_every must be None"):
        coreals.fit(R, checkpoint_every=2)


def test_the_digest_adds_up_over_any_cut():
    matrix = coreals.datasets.long_tail(3000, 500, 150_000).train

    def of(first, end):
        part = matrix[first:end]
        return digest(Interactions(part.indptr, part.indices, part.data), first)

    assert (of(0, 7) + of(7, 1900) + of(1900, 3000)) % MODULUS == of(0, 3000)


def test_the_command_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("r.npy", R)
    command = ["fit", "r.npy", "-o", "m", "--checkpoint", "c", "--max-iter"]
    assert main([*command, "3"]) == 0
    first = coreals.load("m").history[0]
    assert main([*command, "5"]) == 0
    assert coreals.load("m").history[0] == first  # its seconds too, so it did not run again
    assert_array_equal(coreals.load("m").user_factors, coreals.fit(R, max_iter=5).user_factors)
    assert main([*command, "5", "--rank", "4"]) == 1
