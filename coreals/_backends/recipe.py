"""The constants of ``method="auto"``, which both backends follow. docs/method.md explains them."""

from dataclasses import dataclass

from .._problem.config import Config


@dataclass(frozen=True)
class Recipe:
    steps: int = 2
    long_row: int = 1000
    core_elements_per_rating: float = 0.1
    threshold_rows: int = 2048  # about this many rows set the core elements' thresholds
    eigenvalue_floor: float = 1e-5  # of the largest, so that rounding error is never whitened

    def dual_up_to(self, config: Config) -> int:
        """The longest row for which the exact dual solve is cheaper than the steps."""
        return 0 if config.implicit else config.rank // 5

    def core_from(self, rank: int) -> int:
        """The shortest row on which a factorization is small beside the passes."""
        return max(self.long_row, rank * rank // 3)

    def rate(self, config: Config) -> float:
        return config.rate or self.core_elements_per_rating / config.rank

    def threshold_stride(self, n_rows: int) -> int:
        return max(1, n_rows // self.threshold_rows)
