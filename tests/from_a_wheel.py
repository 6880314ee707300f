"""The main job, for an installed wheel, beside other libraries that bring an OpenMP runtime.

Those are scikit-learn, and Faiss if it is installed. It leaves ratings.csv in the current folder.
"""

import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_info

import coreals
from coreals._kernels.machine import OPENMP


def use_other_runtimes(points):
    KMeans(4, random_state=0).fit(points)
    if find_spec("faiss"):
        import faiss

        faiss.Kmeans(points.shape[1], 4).train(points.astype(np.float32))


def check_that_the_wheel_has_its_runtime():
    """Linux loads each name once, so another wheel's copy of the same library may serve ours."""
    runtimes = [each["filepath"] for each in threadpool_info() if each["user_api"] == "openmp"]
    print("OpenMP runtimes:", *runtimes, sep="\n  ")
    if sys.platform == "linux":
        shipped = {path.name for path in Path(coreals.__path__[0] + ".libs").iterdir()}
        assert shipped & {Path(path).name for path in runtimes}, (shipped, runtimes)


def main():
    assert OPENMP
    assert "site-packages" in coreals.__file__, coreals.__file__
    cells = coreals.datasets.long_tail(2000, 1000, 100_000).train.tocoo()
    table = np.c_[cells.row, cells.col, cells.data]
    np.savetxt("ratings.csv", table, "%d", ",", header="user,item,rating", comments="")
    use_other_runtimes(table)

    train, test = coreals.split("ratings.csv")
    model = coreals.fit(train, n_threads=2)
    use_other_runtimes(model.item_factors)
    assert np.array_equal(model.item_factors, coreals.fit(train, n_threads=1).item_factors)
    result = coreals.evaluate(model, test)
    assert result["rmse"] < result.baselines["bias"]["rmse"]
    for _ in range(2):  # the second save replaces the file
        model.save("model")
    indexed = coreals.load("model").with_index(coreals.build_index(model))
    assert indexed.recommend(1)[0].tolist() == model.recommend(1)[0].tolist()
    check_that_the_wheel_has_its_runtime()


if __name__ == "__main__":
    main()
