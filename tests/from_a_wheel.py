"""The main job, for an installed wheel, in a process that also runs scikit-learn's OpenMP.

It leaves ratings.csv in the current folder.
"""

import sys

import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_info

import coreals
from coreals._kernels.machine import OPENMP


def main():
    assert OPENMP
    assert "site-packages" in coreals.__file__, coreals.__file__
    cells = coreals.datasets.long_tail(2000, 1000, 100_000).train.tocoo()
    table = np.c_[cells.row, cells.col, cells.data]
    np.savetxt("ratings.csv", table, "%d", ",", header="user,item,rating", comments="")
    KMeans(4, random_state=0).fit(table)

    train, test = coreals.split("ratings.csv")
    model = coreals.fit(train, n_threads=2)
    KMeans(4, random_state=0).fit(model.item_factors)
    assert np.array_equal(model.item_factors, coreals.fit(train, n_threads=1).item_factors)
    result = coreals.evaluate(model, test)
    assert result["rmse"] < result.baselines["bias"]["rmse"]
    model.save("model")
    assert len(coreals.load("model").recommend(1)[0]) == 10

    runtimes = [each["filepath"] for each in threadpool_info() if each["user_api"] == "openmp"]
    print("OpenMP runtimes:", *runtimes, sep="\n  ")
    if sys.platform == "linux":
        assert any("coreals.libs" in path for path in runtimes), runtimes


if __name__ == "__main__":
    main()
