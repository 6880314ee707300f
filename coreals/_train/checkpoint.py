"""A fit's progress on disk, from which the same call carries on. docs/formats.md describes it."""

import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._backends.base import Side
from .._base import checks as check
from .._base.advice import spell, warn
from .._base.container import Arrays, Container, Header
from .._base.errors import InputError
from .._base.types import Pair
from .._data.id_types import to_json
from .._data.ids import IdIndex
from .._model import schema
from .._model.model import Model
from .._model.sweep import Sweep
from .._problem.config import Config
from .features import MappedSide
from .trainer import TrainerState

# These change where the sweeps run or how many there may be, but not what any of them does.
_FREE_OPTIONS = ("backend", "n_threads", "n_partitions", "max_iter")


def _from_format_1(header: Header) -> Header:
    """Format 2 names the numbers of the penalty, and adds those of its caution."""
    level, last_level, settled, noise = header["penalty"]
    rule = {
        "settled": settled,
        "noise": noise,
        "leading_share": 0.0,
        "n_sweeps": len(header["history"]),
        "cautious": False,
    }
    return header | {"penalty": {"level": level, "last_level": last_level, "rule": rule}}


def _from_format_2(header: Header) -> Header:
    """Format 3 added the maps of features, and their ridges."""
    return header | {"ridges": [None, None]}


def _from_format_3(header: Header) -> Header:
    """Format 4 may hold the state of a sampler, in place of the penalty and the ridges."""
    return header


def _from_format_4(header: Header) -> Header:
    """Format 5 hashes weighted ratings after they have decayed and been merged in today's way.

    So the hash in an earlier file with weights may differ although the ratings are the same.
    """
    return header | {"hash_may_differ": header["options"]["weights"]}


def _from_format_5(header: Header) -> Header:
    """Format 6 has the strength of each side's features beside their ridges.

    Some cells of features are now read otherwise, so their hash may differ for the same table.
    """
    ridges = header.get("ridges", ())  # a sampler has none
    pulls = [None if each is None else [*each[:2], 1.0] for each in ridges]
    return header | {"pulls": pulls, "features_may_differ": True}


_MIGRATIONS = (_from_format_1, _from_format_2, _from_format_3, _from_format_4, _from_format_5)
CHECKPOINT_FILE = Container("checkpoint", b"\x89corechk", _MIGRATIONS)


class Resumed(NamedTuple):
    """Where a fit stands after a sweep, before that is scored or taken to be the last."""

    earlier: Sequence[Sweep]
    last: Sweep
    is_comparable: bool  # whether the last had the penalty of the one before


def named_arrays(sides: Pair[Side], prefix: str = "") -> Arrays:
    arrays = {
        "user_factors": sides.users.factors,
        "user_bias": sides.users.bias,
        "item_factors": sides.items.factors,
        "item_bias": sides.items.bias,
    }
    for kind, side in zip(("user", "item"), sides, strict=True):
        if isinstance(side, MappedSide):
            arrays |= {f"{kind}_map_factors": side.map.factors, f"{kind}_map_bias": side.map.bias}
    return {prefix + name: array for name, array in arrays.items() if array is not None}


def _hash(arrays: Sequence[NDArray[Any]]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        if array.dtype == object:
            digest.update(json.dumps([to_json(one) for one in array.tolist()]).encode())
        else:
            digest.update(array.data)
    return digest.hexdigest()


def identity_of_ratings(digest: int | None, ids: Pair[IdIndex]) -> str:
    """Return text that tells these ratings from any others."""
    return f"{digest} {[index.size for index in ids]} {_hash([index.ids for index in ids])}"


def identity_of_features(matrix: Any) -> str:
    return _hash([matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data])


def identity_of_start(init: Any) -> str | None:
    if isinstance(init, str):
        return None
    if isinstance(init, Model):
        users, items = init._state.users, init._state.items
        return _hash([users.factors, items.factors, users.bias, items.bias])
    return _hash([np.ascontiguousarray(init, np.float64)])


class Checkpoint:
    def __init__(self, path: Any, every: int | None, config: Config) -> None:
        if not isinstance(path, str | os.PathLike):
            check.refuse("checkpoint", path, "a path or None")
        self._path = Path(path)
        self._every = every or 1
        options = schema.to_file(config)
        self._options = {key: value for key, value in options.items() if key not in _FREE_OPTIONS}
        #: What identifies the ratings, the validation and the start. The caller fills it in.
        self.inputs: dict[str, str | None] = {}
        if not self._path.parent.is_dir():
            raise FileNotFoundError(f"cannot write {path}: there is no folder {self._path.parent}")
        self._found = CHECKPOINT_FILE.read(self._path, mapped=True) if self._path.exists() else None
        if self._found is not None:
            self._check_options(self._found[0], config)

    def _check_options(self, header: Header, config: Config) -> None:
        # An option that is newer than the file counts as left at its default.
        options = schema.to_file(Config(**header["options"]))
        for key, value in self._options.items():
            then = options[key]
            if then != value:
                self._refuse(f"other options: {spell(key)} was {then!r}, and is now {value!r}")
        n_done = len(header["history"])
        if n_done > config.max_iter:
            check.refuse(
                "max_iter", config.max_iter, f"at least {n_done}, the sweeps in {self._path}"
            )

    def _refuse(self, what: str) -> NoReturn:
        raise InputError(
            f"the checkpoint {self._path} is from a fit with {what}; remove it, or name another"
        )

    def resume(self) -> tuple[TrainerState | None, Resumed | None]:
        """Return what ``save`` was given, if there is a file."""
        if self._found is None:
            return None, None
        header, arrays = self._found
        self._found = None
        for name, value in self.inputs.items():
            saved = header["inputs"].get(name)
            if saved == value:
                continue
            if name.endswith("features") and saved and value and header.get("features_may_differ"):
                warn(
                    f"the checkpoint {self._path} has other {name}, or an earlier release read "
                    "them otherwise; their map is learnt again. If they have changed, remove it"
                )
                continue
            may_be_the_same = name == "ratings" and header.get("hash_may_differ")
            if not (may_be_the_same and saved.partition(" ")[2] == str(value).partition(" ")[2]):
                self._refuse(f"other {name}")
            warn(
                f"the checkpoint {self._path} has the same ids, but other ratings or weights, or "
                "an earlier release merged them otherwise; if the data has changed, remove it"
            )
        *earlier, last = (schema.from_file(Sweep, each) for each in header["history"])
        return TrainerState(header, arrays), Resumed(earlier, last, header["comparable"])

    def is_due(self, last: Sweep) -> bool:
        return last.sweep % self._every == 0

    def save(self, position: Resumed, parts: Sequence[TrainerState]) -> None:
        header = {
            "options": self._options,
            "inputs": self.inputs,
            "history": [schema.to_file(sweep) for sweep in (*position.earlier, position.last)],
            "comparable": position.is_comparable,
        }
        arrays: Arrays = {}
        for part in parts:
            header |= part.numbers
            arrays |= part.arrays
        CHECKPOINT_FILE.write(self._path, header, arrays)
