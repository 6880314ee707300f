import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import coreals

rng = np.random.default_rng(0)
COLOUR = np.einsum("ik,jkc->ijc", rng.random((40, 2)), rng.random((50, 2, 3)))
HOLES = rng.random((40, 50)) < 0.4


@pytest.mark.parametrize(
    "whole", [COLOUR, COLOUR[..., 0], COLOUR.astype("f4"), np.asfortranarray(COLOUR)]
)
def test_it_keeps_the_observed_and_recovers_the_rest(whole):
    given = whole.copy(order="K")
    given[HOLES] = np.nan
    before, filled = given.copy(), coreals.complete(given)
    assert_array_equal(given, before)
    assert_array_equal(filled[~HOLES], whole[~HOLES], strict=True)
    assert np.std((filled - whole)[HOLES]) < 0.1 * whole.std()


def test_every_way_to_mark_what_is_missing():
    grey = (100 * COLOUR[..., 0]).astype(np.uint8)
    expected = coreals.complete(np.where(HOLES, np.nan, grey))
    assert_array_equal(coreals.complete(grey, mask=HOLES), expected)
    assert_array_equal(coreals.complete(np.ma.array(grey, mask=HOLES)), expected)
    stored = sp.coo_array((grey[~HOLES].astype(float), np.nonzero(~HOLES)), grey.shape)
    assert_array_equal(coreals.complete(stored), expected)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.ones(3), {}, "X must be a matrix"),
        (np.full((3, 3), np.nan), {}, "at least one observed"),
        ([[1, np.inf]], {}, "finite"),
        (np.ones((3, 3)), {"mask": np.ones((3, 3))}, "mask must be boolean"),
        (np.ones((3, 3)), {"feedback": "implicit"}, "feedback must be 'explicit'"),
    ],
)
def test_bad_input_is_named(x, options, message):
    with pytest.raises(ValueError, match=message):
        coreals.complete(x, **options)


def test_columns_in_different_units_are_each_filled_well():
    table = rng.normal(size=(300, 2)) @ rng.normal(size=(2, 8)) + rng.normal(0, 0.1, (300, 8))
    table = (table + 5) * 10.0 ** np.arange(-3, 5)
    holes = rng.random(table.shape) < 0.15
    errors = (coreals.complete(table, mask=holes) - table) / table.std(axis=0)
    assert np.sqrt(np.square(errors).sum(axis=0) / holes.sum(axis=0)).max() < 0.6


def test_frames_with_nullable_columns_or_text():
    frame = pd.DataFrame({"a": pd.array([1, None, 3]), "b": pd.array([2.0, 4, None])})
    assert_array_equal(
        coreals.complete(frame), coreals.complete([[1, 2], [np.nan, 4], [3, np.nan]])
    )
    with pytest.raises(ValueError, match="'name'"):
        coreals.complete(frame.assign(name=list("xyz")))


def test_an_image_with_uneven_columns_is_not_standardized_for_a_loss():
    brick = pytest.importorskip("skimage.data").brick() / 255
    masked = np.where(np.random.default_rng(0).random(brick.shape) < 0.6, np.nan, brick)
    gaps = np.nonzero(np.isnan(masked))
    assert_array_equal(coreals.complete(masked)[gaps], coreals.fit(masked, 96).predict(*gaps))
