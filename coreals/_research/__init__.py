"""Diagnostics, cross-checks and the experiments of the paper."""
