import pytest

from coreals.backends.contract import BackendContract

pytestmark = pytest.mark.xdist_group("dask contract")


@pytest.mark.usefixtures("client")
class TestDask(BackendContract):
    backend = "dask"

    def fit(self, ratings, rank=5, **options):
        # Hundreds of sweeps on several blocks would be minutes of messages.
        many = options.get("max_iter", 0) > 100 and options.get("nonnegative")
        return super().fit(ratings, rank, n_partitions=1 if many else 2, **options)
