"""The quantities of the paper's Proposition 1 and Theorems 1 and 2, for one row, in JAX.

X (n by k, padded with zeros) holds the fixed factors for the row's ratings y. S is its sketch,
L = X - S, and D = (X'X + penalty I)^-1. All norms of matrices are spectral unless marked.
"""

import jax
import jax.numpy as jnp
from jax import Array


def _norm(gram: Array) -> Array:
    """Return the spectral norm |A|, given A'A."""
    return jnp.sqrt(jnp.maximum(jnp.linalg.eigvalsh(gram)[-1], 0))


def _ratio(top: Array, bottom: Array, if_both_zero: float) -> Array:
    return jnp.where((top == 0) & (bottom == 0), if_both_zero, top / bottom)


def _row(
    eps: Array, x: Array, places: Array, y: Array, root_weights: Array, penalty: Array, sizes: Array
) -> dict[str, Array]:
    """Return one row's quantities by name: scalars, but for a residual ratio at each other size.

    ``places`` ranks each column's magnitudes from 0, and ``root_weights`` are the weights' square
    roots. ``sizes[0]`` is the size of the sketch to study.
    """
    x, y = root_weights[:, None] * x, root_weights * y
    k = x.shape[1]
    gram = x.T @ x
    ridge = penalty * jnp.eye(k, dtype=x.dtype)
    spectrum, vectors = jnp.linalg.eigh(gram)
    spectrum = jnp.maximum(spectrum, 0)
    d = (vectors / (spectrum + penalty)[None, :]) @ vectors.T
    x_norm = jnp.sqrt(spectrum[-1])
    d_norm = 1 / (spectrum[0] + penalty)
    exact = d @ (x.T @ y)
    residual = jnp.linalg.norm(y - x @ exact)

    def residual_ratio(size: Array) -> Array:
        s = jnp.where(places < size, x, 0)
        sketched = jnp.linalg.solve(s.T @ x + ridge, s.T @ y)
        return _ratio(jnp.linalg.norm(y - x @ sketched), residual, 1) ** 2

    ratios = jnp.nan_to_num(jax.lax.map(residual_ratio, sizes), nan=jnp.inf, posinf=jnp.inf)
    dropped = jnp.where(places < sizes[0], 0, x)
    dropped_gram = dropped.T @ dropped
    drift = d @ (dropped.T @ x)
    c = x_norm**2 * d_norm
    rsse = _ratio(residual, jnp.linalg.norm(y), 0)
    sketch_ratio = _ratio(_norm(dropped_gram), x_norm, 0)
    admissible = 1 / (c * (1 + (c + 1) / ((jnp.sqrt(1 + eps) - 1) * rsse)))
    admissible = jnp.where(c > 0, admissible, jnp.inf)
    return {
        "sketch_ratio": sketch_ratio,
        "gamma": _norm(drift.T @ drift),
        "gamma_bound": d_norm * x_norm * jnp.sqrt(k * jnp.diag(dropped_gram).max()),
        "c": c,
        "rsse": rsse,
        "admissible_ratio": admissible,
        "premise_holds": sketch_ratio <= admissible,
        "residual_ratio": ratios[0],
        # |X D|_F^2 + |D|^2 |L|_F^2, to be multiplied by the variance of the noise
        "variance": (spectrum / (spectrum + penalty) ** 2).sum()
        + d_norm**2 * jnp.trace(dropped_gram),
        "squared_bias": ((penalty * d @ exact) ** 2).sum(),
        "residual_ratio_by_rate": ratios[1:],
    }


@jax.jit
def row_quantities(eps: Array, *rows: Array) -> dict[str, Array]:
    return jax.lax.map(lambda row: _row(eps, *row), rows)  # not vmap: see routes.update_batch
