"""The parts of a score beyond the product of factors. docs/architecture.md shows how to add one."""

from .base import Term, TermInputs
from .blend import Blend
from .content import ContentSimilarity
from .neighbours import Neighbours
from .popularity import Popularity

__all__ = ["TERMS", "Term", "TermInputs"]

#: In the order in which they are blended into a score.
TERMS: tuple[type[Term], ...] = (Popularity, ContentSimilarity, Neighbours, Blend)
