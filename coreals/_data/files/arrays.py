"""The files of ``numpy.save``, ``numpy.savez`` and ``scipy.sparse.save_npz``."""

import io
import math
import tokenize
import zipfile
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._base.errors import InputError
from .unpack import DAMAGE

NPY_START = b"\x93NUMPY"
_FAULTS = (
    *DAMAGE,
    AttributeError,
    LookupError,
    SyntaxError,
    TypeError,
    ValueError,
    tokenize.TokenError,
)


def _check_declared_size(stream: Any, size: int) -> None:
    """Refuse a header that declares over ``size`` bytes, which NumPy would allocate unchecked."""
    is_first_version = np.lib.format.read_magic(stream) == (1, 0)
    read = (
        np.lib.format.read_array_header_1_0
        if is_first_version
        else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read(stream)
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize > size:
        raise ValueError(f"its header promises an array of shape {shape}, more than it has")


def _load_archive(data: bytes) -> Any:
    archive = zipfile.ZipFile(io.BytesIO(data))
    for info in archive.infolist():
        with archive.open(info) as stream:
            _check_declared_size(stream, info.file_size)
    arrays = np.load(io.BytesIO(data), allow_pickle=False)
    if "format" in arrays:
        return sp.load_npz(io.BytesIO(data))
    if len(arrays.files) != 1:
        raise InputError(f"it holds the arrays {arrays.files}, not one matrix")
    return arrays[arrays.files[0]]


def load_array(data: bytes) -> Any:
    """Return the saved dense array or sparse matrix. Nothing is unpickled."""
    try:
        if not data.startswith(NPY_START):
            return _load_archive(data)
        _check_declared_size(io.BytesIO(data), len(data))
        return np.load(io.BytesIO(data), allow_pickle=False)
    except InputError:
        raise
    except _FAULTS as error:
        raise InputError(f"it cannot be loaded as an array: {error}") from error
