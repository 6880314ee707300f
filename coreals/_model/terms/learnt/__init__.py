"""The terms of a model with a horizon, whose weights the fit learns."""

from .affinity import TrendAffinity
from .base import DenseTerm, LearntTerm, PersonalTerm, SparseTerm
from .repeats import Repeats
from .sessions import SimilarSessions
from .taste import RecentTaste
from .transitions import CoOccurrence, RecentTransitions, Reversed, Transitions
from .trend import Trend

__all__ = [
    "LEARNT_TERMS",
    "DenseTerm",
    "LearntTerm",
    "PersonalTerm",
    "Repeats",
    "SparseTerm",
    "Trend",
]

LEARNT_TERMS: tuple[type[LearntTerm], ...] = (
    Trend,
    TrendAffinity,
    RecentTaste,
    Transitions,
    Reversed,
    CoOccurrence,
    RecentTransitions,
    SimilarSessions,
    Repeats,
)
