"""Ratings to experiment with."""

from ._events import event_log
from ._movielens import fetch_movielens
from ._synthetic import Simulation, clicks, long_tail, simulate

__all__ = ["Simulation", "clicks", "event_log", "fetch_movielens", "long_tail", "simulate"]
