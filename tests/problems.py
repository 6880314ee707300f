"""Random problems for the property-based tests."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st


@dataclass(repr=False)
class Problem:
    shape: tuple[int, int]
    rank: int
    factors: str
    reg: float
    rate: float
    biases: bool
    seed: int

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.ratings = rng.normal(1, 1, self.shape)
        density = rng.choice([0, 0.05, 0.5, 1], (self.shape[0], 1))
        missing = rng.random(self.shape) >= density
        missing[0] = rng.random(self.shape[1]) < 0.1
        missing[0, 0] = False
        self.ratings[missing] = np.nan
        size = (self.shape[1], self.rank)
        self.start = {
            "normal": lambda: rng.normal(size=size),
            "heavy": lambda: rng.standard_t(3, size),
            "tied": lambda: rng.integers(-2, 3, size) / 2,
            "crowded": lambda: rng.choice([-1, 1], size) * (1 + 1e-9 * rng.random(size)),
        }[self.factors]()
        self.start[0, 0] = 1

    def __repr__(self):
        fields = (self.shape, self.rank, self.factors, self.reg, self.rate, self.biases, self.seed)
        return f"Problem{fields}"


def problems(ranks, shapes):
    return st.builds(
        Problem,
        shape=shapes,
        rank=ranks,
        factors=st.sampled_from(["normal", "heavy", "tied", "crowded"]),
        reg=st.sampled_from([0.23, 1.1, 7.0]),
        rate=st.sampled_from([0.01, 0.1, 0.29, 0.5, 0.99, 1.0]),
        biases=st.booleans(),
        seed=st.integers(0, 2**31),
    )


small_shapes = st.tuples(st.integers(1, 40), st.integers(1, 140))
long_shapes = st.tuples(st.integers(1, 4), st.integers(250, 1500))
