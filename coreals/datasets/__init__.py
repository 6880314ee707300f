"""Ratings to experiment with."""

from ._synthetic import Simulation, long_tail, simulate

__all__ = ["Simulation", "long_tail", "simulate"]
