"""From a CSV to Ratings."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import scipy.sparse as sp

import coreals

from .workloads import SHRINK


def write_csv(path: Path, n_rows: int) -> None:
    """The columns of MovieLens, with the rows in order of time, as in a log."""
    cells = coreals.datasets.long_tail(
        n_rows // 140, max(n_rows // 740, 500), n_rows, n_test=0
    ).train.tocoo()
    order = np.random.default_rng(0).permutation(n_rows)
    columns = (
        cells.row[order] + 1,
        cells.col[order] + 1,
        cells.data[order] - 0.5,
        10**9 + 9 * np.arange(n_rows),
    )
    with open(path, "wb") as stream:
        stream.write(b"userId,movieId,rating,timestamp\n")
        pa.csv.write_csv(
            pa.table(list(columns), list("abcd")), stream, pa.csv.WriteOptions(include_header=False)
        )


def read_with_pandas(path: Path, engine: str = "c") -> Any:
    """It is told the types, and unlike us leaves the timestamps out."""
    import pandas as pd

    types = {"userId": "int32", "movieId": "int32", "rating": "float32"}
    frame = pd.read_csv(path, usecols=list(types), dtype=types, engine=engine)
    users, items = pd.factorize(frame.userId)[0], pd.factorize(frame.movieId)[0]
    return sp.csr_array((frame.rating.to_numpy(), (users, items)))


class Reading:
    number, repeat, rounds, warmup_time = 1, 3, 1, 0

    def setup(self) -> None:
        self.folder = tempfile.TemporaryDirectory()
        self.path = Path(self.folder.name, "ratings.csv")
        write_csv(self.path, 2_000_000 // SHRINK**2)

    def teardown(self) -> None:
        self.folder.cleanup()

    def time_read_ratings(self) -> None:
        coreals.read_ratings(self.path)
