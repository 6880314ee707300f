import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.utils import estimator_checks

import coreals

CELLS = coreals.datasets.long_tail(40, 30, 500).train.tocoo()
X = pd.DataFrame({"user": CELLS.row, "item": CELLS.col})


def test_columns_are_read_by_their_names():
    estimator = coreals.CoreALS(2, max_iter=3, tol=0).fit(X, CELLS.data)
    swapped = X[["item", "user"]]
    assert_array_equal(estimator.predict(swapped), estimator.predict(X))
    assert coreals.CoreALS(2).fit(swapped, CELLS.data).model_.user_ids.size == 40
    assert (estimator.n_iter_, list(estimator.feature_names_in_)) == (3, ["user", "item"])
    with pytest.raises(ValueError, match="feature names"):
        estimator.predict(X.set_axis(["a", "b"], axis=1))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_checks_that_apply_to_pairs_of_ids():
    estimator_checks.check_estimator(coreals.CoreALS(2))
    for check in (
        estimator_checks.check_no_attributes_set_in_init,
        estimator_checks.check_parameters_default_constructible,
        estimator_checks.check_set_params,
    ):
        check("CoreALS", coreals.CoreALS())
    assert not coreals.CoreALS().__sklearn_tags__().input_tags.two_d_array
