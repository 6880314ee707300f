"""Half-sweeps in Cython, in JAX and on Dask. ``coreals.backends`` is the public face."""
