"""An index, as users hold it and as its file does. docs/formats.md describes the file."""

import hashlib
import os
from typing import Any

import numpy as np

from ..._base.container import Arrays, Container, Header
from ..._base.public import public
from ..._base.types import Reals
from .clusters import Clusters

INDEX_FILE = Container("index", b"\x89coreidx")
_KINDS = ("lists", "similar")


def fingerprint(item_vectors: Reals) -> str:
    """Tells a model's items from any others."""
    digest = hashlib.sha256(repr(item_vectors.shape).encode())
    digest.update(np.ascontiguousarray(item_vectors).data)
    return digest.hexdigest()


@public()
class Index:
    """What :meth:`Model.build_index` returns. Give it to :meth:`Model.with_index`.

    It says only which cluster each item is in, so it is small.

    Examples
    --------
    >>> import coreals
    >>> coreals.build_index(coreals.fit(coreals.datasets.simulate(50, 100, 2).train, 2))
    Index(100 items in 10 clusters)
    """

    def __init__(self, _lists: Clusters, _similar: Clusters, _fingerprint: str) -> None:
        self._lists = _lists
        self._similar = _similar
        self._fingerprint = _fingerprint

    def __repr__(self) -> str:
        n_items, n_clusters = len(self._lists.labels), len(self._lists.centres)
        return f"Index({n_items:,} items in {n_clusters:,} clusters)"

    def _contents(self) -> tuple[Header, Arrays]:
        header: Header = {"fingerprint": self._fingerprint}
        arrays: Arrays = {}
        for kind, clusters in zip(_KINDS, (self._lists, self._similar), strict=True):
            header[f"{kind}_probes"] = clusters.n_probes
            arrays[f"{kind}_scales"] = clusters.scales
            arrays |= {f"{kind}_centres": clusters.centres, f"{kind}_clusters": clusters.labels}
        return header, arrays

    def __getstate__(self) -> dict[str, Any]:
        header, arrays = self._contents()
        return {"format": INDEX_FILE.format, "header": header, "arrays": arrays}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        header = INDEX_FILE.migrated(saved["header"], saved["format"], "the pickle")
        vars(self).update(vars(_from_contents(header, saved["arrays"])))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to one file, whose path :meth:`Model.with_index` takes.

        Parameters
        ----------
        path : path

        Raises
        ------
        OSError
            If it cannot be written. A file that was already there stays whole.

        Examples
        --------
        >>> import coreals, tempfile
        >>> model = coreals.fit([[5, 3], [4, 1]], rank=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     coreals.build_index(model).save(f"{folder}/index")
        ...     model.with_index(f"{folder}/index").item_ids.tolist()
        [0, 1]
        """
        INDEX_FILE.write(path, *self._contents())


def _clusters_from(kind: str, header: Header, arrays: Arrays) -> Clusters:
    """Return one kind of clusters, or raise ValueError if its arrays do not fit together."""
    centres, labels = arrays[f"{kind}_centres"], arrays[f"{kind}_clusters"]
    scales, n_probes = arrays[f"{kind}_scales"], int(header[f"{kind}_probes"])
    is_sound = (
        (centres.dtype.name, centres.ndim) == ("float32", 2)
        and (labels.dtype.name, labels.ndim) == ("int32", 1)
        and 0 <= labels.min() <= labels.max() < len(centres)
        and scales.shape == centres.shape[1:]
        and (scales > 0).all()
        and n_probes > 0
    )
    if not is_sound:
        raise ValueError("its arrays do not fit together")
    return Clusters(scales, centres, labels, n_probes)


def _from_contents(header: Header, arrays: Arrays) -> Index:
    lists, similar = (_clusters_from(kind, header, arrays) for kind in _KINDS)
    return Index(lists, similar, str(header["fingerprint"]))


def read_index(path: str | os.PathLike[str]) -> Index:
    header, arrays = INDEX_FILE.read(path, mapped=False)
    try:
        return _from_contents(header, arrays)
    except (KeyError, TypeError, ValueError) as error:
        raise INDEX_FILE.invalid(path, repr(error)) from error
