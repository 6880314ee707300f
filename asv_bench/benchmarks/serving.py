"""Lists for all users, and updates."""

import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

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


class NightlyJob:
    """Each stage, from a file of clicks to a file of lists."""

    number, repeat, rounds, warmup_time = 1, 3, 1, 0

    def setup(self) -> None:
        self.folder = tempfile.TemporaryDirectory()
        self.path = Path(self.folder.name, "clicks.parquet")
        cells = load("clicks-sparse").train.tocoo()
        pq.write_table(pa.table({"user": cells.row, "item": cells.col}), self.path)
        self.ratings = coreals.read_ratings(self.path)
        self.model = coreals.fit(self.ratings, 64)

    def teardown(self) -> None:
        self.folder.cleanup()

    def time_read(self) -> None:
        coreals.read_ratings(self.path)

    def time_fit(self) -> None:
        coreals.fit(self.ratings, 64)

    def time_write_lists(self) -> None:
        lists = self.model.recommend_many()
        table = pa.table({name: lists[name] for name in lists.dtype.names})
        pq.write_table(table, self.path.with_name("lists.parquet"))

    def time_a_thousand_requests(self) -> None:
        for user in self.model.user_ids[:1000].tolist():
            self.model.recommend(user)

    def time_update_of_one_event(self) -> None:
        self.model.update({self.model.user_ids[0]: [self.model.item_ids[0]]})


def timeraw_import() -> str:
    return "import coreals"
