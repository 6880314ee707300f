"""The constants of ``method="auto"``, which both backends follow. docs/method.md explains them."""

from dataclasses import dataclass

from .._problem.config import Config, method_of

_NO_ROW = 2**62


@dataclass(frozen=True)
class Recipe:
    steps: int = 2
    longest_dual: int = 16
    long_row: int = 1000
    threshold_rows: int = 2048  # about this many rows set the core elements' thresholds
    eigenvalue_floor: float = 1e-5  # of the largest, so that rounding error is never whitened

    def dual_up_to(self, config: Config) -> int:
        """Return the longest row length at which the exact dual solve is cheaper than steps."""
        if config.implicit or not method_of(config).has_dual_route:
            return 0
        return min(config.rank // 5, self.longest_dual)

    def one_step_from(self, config: Config) -> int:
        """Return the row length from which the preconditioner is so good that one step may do."""
        return config.rank

    def fewer_steps_from(self, config: Config) -> int:
        """Return the row length from which a draw skips a step, as the preconditioner is good."""
        ratings_per_factor = method_of(config).fewer_steps_from
        return _NO_ROW if ratings_per_factor is None else ratings_per_factor * config.rank

    def core_from(self, config: Config) -> int:
        """Return the row length from which a row is preconditioned by its core elements.

        On a shorter row the factorization would not be small beside the passes. No row takes this
        route unless a rate asks for it: on every workload that we have measured, it costs more than
        it saves.
        """
        if config.rate is None:
            return _NO_ROW
        return max(self.long_row, config.rank**2 // 3)

    def threshold_stride(self, n_rows: int) -> int:
        return max(1, n_rows // self.threshold_rows)
