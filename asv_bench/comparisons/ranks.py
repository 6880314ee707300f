"""From low ranks to high ones, on real data, against peers that have converged."""

import functools
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from benchmarks.memory import peak_growth
from benchmarks.workloads import load

from .feedback import SLACK as NDCG_SLACK
from .feedback import implicit_peer, irspack_model, irspack_peer
from .method import MOST_SWEEPS, Table, each_available, in_turns, ours, race

# The likelier winner comes first, since the other is stopped once it cannot win.
CG = {"solver_type": "CG", "max_cg_steps": 3}
IALSPP = {"solver_type": "IALSPP", "ialspp_subspace_dimension": 64}
IRSPACK_SOLVERS = {64: (CG, IALSPP), 256: (CG, IALSPP), 1024: (IALSPP, CG)}
CONVERGED = 1.003  # the most that a sweep then multiplies NDCG by


class Progress(NamedTuple):
    sweeps: int
    seconds: float
    ndcg: float


def irspack_progress(rank: int, threads: int, solver: dict[str, Any]) -> Iterator[Progress]:
    """One fit, scored after each sweep with the clock stopped."""
    data = load("yelp2018")
    began = time.perf_counter()
    model = irspack_model("yelp2018", threads, rank, **solver)
    seconds = 0.0
    for sweeps in range(1, MOST_SWEEPS + 1):
        model.run_epoch()
        seconds += time.perf_counter() - began
        yield Progress(
            sweeps, seconds, data.ndcg(model.get_user_embedding(), model.get_item_embedding())
        )
        began = time.perf_counter()


def until_converged(steps: Iterator[Progress]) -> list[Progress]:
    run = [next(steps)]
    for step in steps:
        run.append(step)
        if step.ndcg < CONVERGED * run[-2].ndcg:
            break
    return run


def irspack_at_its_best(rank: int, threads: int) -> tuple[float, dict[str, Any], int]:
    """The target, the solver that reaches it soonest, and the sweeps that it then takes."""
    first, second = IRSPACK_SOLVERS[rank]
    run = until_converged(irspack_progress(rank, threads, first))
    target = NDCG_SLACK * max(step.ndcg for step in run)
    best = next(step for step in run if step.ndcg >= target)
    for step in irspack_progress(rank, threads, second):
        if step.seconds > best.seconds:
            break
        if step.ndcg >= target:
            return target, second, step.sweeps
    return target, first, best.sweeps


def _against_irspack(ranks: tuple[int, ...], threads: int, repeats: int) -> Table:
    """Both are timed in fits of their own, since scoring between sweeps empties the caches."""
    rows: Table = []
    for name in each_available(("yelp2018",)):
        for rank in ranks:
            target, solver, peer_sweeps = irspack_at_its_best(rank, threads)
            we, peer = ours(name, threads, rank=rank), irspack_peer(name, threads, rank, **solver)
            our_sweeps = we.fewest_sweeps(-target, max(1, peer_sweeps // 2))
            fits = [functools.partial(we.fit, our_sweeps), functools.partial(peer.fit, peer_sweeps)]
            our_seconds, peer_seconds = in_turns(fits, repeats)
            rows.append(
                {
                    "rank": rank,
                    "target": f"{target:.4f}",
                    "ours: sweeps": our_sweeps,
                    "ours: s": our_seconds,
                    "solver": solver["solver_type"],
                    "peer: sweeps": peer_sweeps,
                    "peer: s": peer_seconds,
                    "ratio": peer_seconds / our_seconds,
                }
            )
    return rows


def yelp(threads: int, repeats: int) -> Table:
    """auto against the faster of irspack's solvers, to 1% below its converged NDCG@10"""
    return _against_irspack((64, 256), threads, repeats)


def yelp_1024(threads: int, repeats: int) -> Table:
    """the same at rank 1,024"""
    return _against_irspack((1024,), threads, repeats)


def yelp_implicit(threads: int, repeats: int) -> Table:
    """auto against implicit, to 1% below its NDCG@10 after 15 sweeps, which is its default"""
    rows: Table = []
    for name in each_available(("yelp2018",)):
        for rank in (64, 256):
            we, peer = ours(name, threads, rank=rank), implicit_peer(name, threads, rank)
            row = race(name, we, peer, NDCG_SLACK * peer.error(15), repeats, guess=6)
            rows.append({"rank": rank, **row})
    return rows


def sweep_by_rank(threads: int, repeats: int) -> Table:
    """the seconds of the second sweep on yelp2018, and the fit's peak memory above its input"""
    rows: Table = []
    for name in each_available(("yelp2018",)):
        for rank in (16, 64, 256, 1024, 2048):
            history: list[Any] = []

            def stop_after_two(sweep: Any, history: list[Any] = history) -> bool:
                history.append(sweep)
                return len(history) == 2

            we = ours(name, threads, rank=rank, callback=stop_after_two)
            peak = peak_growth(functools.partial(we.fit, MOST_SWEEPS))
            rows.append({"rank": rank, "s": history[1].seconds, "peak: GB": peak / 1e9})
    return rows
