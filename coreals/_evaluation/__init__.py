"""Splits, and the metrics of a given model."""
