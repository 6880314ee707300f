"""Lists for all users, and updates."""

import coreals

from .workloads import OPTIONS, SHRINK, load


class Serving:
    number, repeat, rounds, warmup_time = 1, 3, 1, 0

    def setup(self) -> None:
        old, self.new = coreals.split(load("long-tail").train, test_size=0.01)
        self.model = coreals.fit(old, max_iter=2, **OPTIONS["long-tail"])

    def time_recommend_many(self) -> None:
        self.model.recommend_many()

    def time_update(self) -> None:
        self.model.update(self.new)


class Horizon:
    number, repeat, rounds, warmup_time = 1, 3, 1, 0

    def setup(self) -> None:
        self.log = coreals.datasets.event_log(*(n // SHRINK**2 for n in (20_000, 5000, 400_000)))

    def time_fit(self) -> None:
        coreals.fit(self.log, horizon="7d")
