"""One side's learnt prior, as a model file holds it."""

from typing import Any

from .._base.container import Arrays
from .learnt_prior import N_COMMON, CountRange, LearntPrior
from .parameters import Parameters


def prior_to_file(kind: str, prior: LearntPrior) -> tuple[dict[str, Any], Arrays]:
    """Its part of the header, and its arrays."""
    header = {
        "log_counts": list(prior.counts),
        "bias_penalty": prior.bias_penalty,
    }
    arrays = {"factors": prior.map.factors, "bias": prior.map.bias, "penalties": prior.penalties}
    return header, {f"{kind}_prior_{name}": array for name, array in arrays.items()}


def prior_from_file(kind: str, header: dict[str, Any], arrays: Arrays) -> LearntPrior:
    """It raises ValueError if the arrays do not fit together."""
    factors, bias, penalties = (
        arrays[f"{kind}_prior_{name}"] for name in ("factors", "bias", "penalties")
    )
    rank = arrays[f"{kind}_factors"].shape[1]
    has_shapes = (factors.shape, penalties.shape) == ((*bias.shape, rank), (rank,))
    if not has_shapes or bias.ndim != 1 or len(bias) <= N_COMMON:
        raise ValueError(f"the {kind}s' prior does not fit together")
    return LearntPrior(
        map=Parameters(factors, bias),
        counts=CountRange(*map(float, header["log_counts"])),
        penalties=penalties,
        bias_penalty=float(header["bias_penalty"]),
    )
