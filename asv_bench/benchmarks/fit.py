"""Time and accuracy of whole fits."""

import coreals

from .workloads import OPTIONS, grid, load_or_skip

ROUTES = ("plain", "core-elements")


def route_options(route: str, workload: str) -> dict[str, object]:
    """How auto is to treat long rows. The rate keeps one element in ten ratings."""
    return {"rate": 0.1 / OPTIONS[workload]["rank"]} if route == "core-elements" else {}


class _Fit:
    number, repeat, rounds, warmup_time = 1, 3, 1, 0

    def use(self, workload: str, **options: object) -> None:
        self.data = load_or_skip(workload)
        self.options = {**OPTIONS[workload], "max_iter": 4, "tol": 0, **options}

    def time_fit(self, *_: object) -> None:
        coreals.fit(self.data.train, **self.options)

    def track_rmse(self, *_: object) -> float:
        return self.data.rmse(coreals.fit(self.data.train, **self.options))

    track_rmse.unit = "held-out RMSE"


class Methods(_Fit):
    param_names = ("workload", "method", "threads")
    params = grid(("dense", "long-tail", "jester"), ("auto", "full", "core", "fast-core"), (1, 2))

    def setup(self, workload: str, method: str, threads: int) -> None:
        self.use(workload, method=method, rate=0.1 if "core" in method else None, n_threads=threads)


class LongRows(_Fit):
    """The core-elements route of method="auto", beside plain conjugate gradients."""

    param_names = ("workload", "route")
    params = grid(("dense", "dense-t", "long-tail"), ROUTES)

    def setup(self, workload: str, route: str) -> None:
        self.use(workload, **route_options(route, workload))


class Defaults(_Fit):
    param_names = ("workload",)
    params = (("movielens", "jester", "long-tail"),)

    def setup(self, workload: str) -> None:
        self.data, self.options = load_or_skip(workload), {}


class Bayes(_Fit):
    param_names = ("workload",)
    params = (("long-tail", "movielens"),)

    def setup(self, workload: str) -> None:
        self.data = load_or_skip(workload)
        self.options = {"method": "bayes", "max_iter": 10}


class Implicit(_Fit):
    param_names = ("workload", "method")
    params = grid(("clicks", "clicks-sparse"), ("auto", "full", "core", "fast-core"))
    track_rmse = None

    def setup(self, workload: str, method: str) -> None:
        self.use(workload, method=method)

    def track_ndcg(self, *_: object) -> float:
        model = coreals.fit(self.data.train, **self.options)
        return self.data.ndcg(model.user_factors, model.item_factors)

    track_ndcg.unit = "NDCG@10"


class HighRanks:
    number, repeat, rounds, warmup_time, timeout = 1, 1, 1, 0, 300
    param_names = ("workload", "rank")
    params = grid(("clicks-sparse", "long-tail"), (256, 1024))

    def setup(self, workload: str, rank: int) -> None:
        self.data = load_or_skip(workload)
        self.options = {**OPTIONS[workload], "rank": rank, "max_iter": 2, "tol": 0}

    def time_fit(self, *_: object) -> None:
        coreals.fit(self.data.train, **self.options)

    def peakmem_fit(self, *_: object) -> None:
        coreals.fit(self.data.train, **self.options)
