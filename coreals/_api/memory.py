"""Refusing a fit that needs more memory than there is."""

import numpy as np

from .._backends.problem import Source
from .._base.advice import adjust
from .._base.memory import require_memory
from .._base.types import Pair
from .._data.features.encoding import Features
from .._model.terms import TERMS
from .._problem.config import Config, loss_of, method_of
from .arguments import FitArguments


def require_memory_to_fit(
    source: Source, config: Config, arguments: FitArguments, features: Pair[Features | None]
) -> None:
    n_users, n_items = source.ids.users.size, source.ids.items.size
    size = np.dtype(config.dtype).itemsize
    n_copies = 1 if arguments["validation"] is None else 2  # with those of the best sweep
    is_weighted = config.weights or loss_of(config).covers_all_cells
    per_rating = 4 + size * (4 if is_weighted else 2)
    n_copies += method_of(config).extra_factor_copies
    per_rating += method_of(config).extra_rating_copies * (4 + 2 * size)
    factors = size * config.rank * (n_copies * (n_users + n_items) + max(n_users, n_items))
    ratings = source.n_local * per_rating
    bookkeeping = 48 * (n_users + n_items)
    balancing = 8 * 14 * config.rank**2  # its square matrices, and LAPACK's workspace for them
    wanted = (kind for kind in TERMS if kind.is_wanted(config, features.items is not None))
    terms = sum(kind.memory(n_items, source.n_local) for kind in wanted)
    feature_bytes = sum(
        size * config.rank * (4 * side.matrix.shape[1] + 4 * side.matrix.shape[0])
        + 64 * side.matrix.nnz
        for side in features
        if side is not None
    )
    backend_bytes = arguments.backend.extra_memory(source.n_local, config)
    count = f"{source.n_local:,} " if source.n_local else ""
    require_memory(
        ratings + factors + bookkeeping + balancing + terms + feature_bytes + backend_bytes,
        f"a fit of rank {config.rank:,} to {count}ratings in shape {n_users, n_items}",
        adjust("lower {}", "rank"),
        "leave out the users and items that have no ratings",
    )
