"""Which elements a sketch keeps, which ratings a baseline draws, and the sampler's noise."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import ndtri

from .equations import epsilon


def largest_in_columns(x: Array, s: Array | int) -> Array:
    """Return a mask of the s largest magnitudes of each column, of the shape of x.

    Ties, with padding too, go to the lower index.
    """
    magnitudes = jnp.abs(x)
    least = jnp.sort(magnitudes, axis=0)[len(x) - s][None, :]
    above, tied = magnitudes > least, magnitudes == least
    places = above.sum(0, jnp.int32, keepdims=True) + jnp.cumsum(tied, 0, jnp.int32)
    return above | (tied & (places <= jnp.asarray(s, jnp.int32)))


def core_mask(x: Array, s: Array | int, selection: str) -> Array:
    """Return a mask of the s largest magnitudes of each column, each row, or the whole block."""
    if selection == "row":
        return largest_in_columns(x.T, s).T
    if selection == "block":
        return largest_in_columns(x.reshape(-1, 1), s).reshape(x.shape)
    return largest_in_columns(x, s)


def _mix(x: Array) -> Array:
    for shift, multiplier in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        x = (x ^ (x >> shift)) * jnp.uint32(multiplier)
    return x ^ (x >> 16)


def draw(key: Array, counter: Array) -> Array:
    """Return the 32-bit hash of docs/method.md, which stands in for a random number."""
    return _mix(key ^ _mix(counter.astype(jnp.uint32)))


def normal(key: Array, counters: Array, like: Array) -> Array:
    """Return, for each counter, one of 4,096 equally likely values whose variance is 1."""
    quantiles = ndtri((jnp.arange(4096, dtype=like.dtype) + 0.5) / 4096)
    return (quantiles / quantiles.std())[draw(key, counters) >> 20]


def uniform_sample(key: Array, length: int, n: Array, s: Array) -> Array:
    """Return a mask, of shape (length,), of s of the first n positions, by Floyd's algorithm."""

    def add_one(top: Array, chosen: Array) -> Array:
        pick = (draw(key, top) % (top + 1).astype(jnp.uint32)).astype(top.dtype)
        return chosen.at[jnp.where(chosen[pick], top, pick)].set(True)

    return jax.lax.fori_loop(n - s, n, add_one, jnp.zeros(length, bool))


def leverage_sample(key: Array, x: Array, n: Array, s: Array) -> Array:
    """Return a mask of s of the first n rows, drawn in turn in proportion to their leverage."""
    length, rank = x.shape
    gram = x.T @ x
    position = jnp.arange(length, dtype=n.dtype)
    ridge = 16 * rank * epsilon(x) * jnp.diag(gram).max() * jnp.eye(rank, dtype=x.dtype)
    leverage = (solve_triangular(jnp.linalg.cholesky(gram + ridge), x.T, lower=True) ** 2).sum(0)
    leverage = jnp.where((n > rank) & jnp.isfinite(leverage).all(), leverage, 1)
    clock = -jnp.log(((draw(key, position) >> 9).astype(x.dtype) + 0.5) / 2**23)
    return largest_in_columns(jnp.where(position < n, leverage / clock, 0)[:, None], s)[:, 0]
