"""The Cython kernels on the workers of a Dask cluster. docs/cluster.md gives the design."""
