"""One side's features, as a model file holds them."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.container import Arrays
from .._data.features.columns import Column
from .._data.features.encoding import Encoding
from .features import FeatureModel
from .parameters import Parameters


def features_to_file(kind: str, features: FeatureModel) -> tuple[dict[str, Any], Arrays]:
    """Return their part of the header, and their arrays."""
    arrays = {
        "indptr": features.matrix.indptr,
        "indices": features.matrix.indices,
        "values": features.matrix.data,
        "factors": features.map.factors,
        "bias": features.map.bias,
    }
    columns = []
    for at, column in enumerate(features.encoding.columns):
        arrays |= {f"centres_{at}": column.centres, f"scales_{at}": column.scales}
        columns.append(
            {
                "name": column.name,
                "type": column.type,
                "terms": column.terms,
                "separator": column.separator,
                "logged": column.is_logged,
            }
        )
    header = {
        "columns": columns,
        "ignored": features.encoding.ignored,
        "id": features.encoding.id_column,
    }
    return header, {f"{kind}_features_{name}": array for name, array in arrays.items()}


def features_from_file(kind: str, header: dict[str, Any], arrays: Arrays) -> FeatureModel:
    """Return what was saved, or raise ValueError if the arrays do not fit together."""

    def array(name: str) -> Any:
        return arrays[f"{kind}_features_{name}"]

    columns = tuple(
        Column(
            name=saved["name"],
            type=saved["type"],
            terms=tuple(saved["terms"]),
            separator=saved["separator"],
            is_logged=saved["logged"],
            centres=array(f"centres_{at}"),
            scales=array(f"scales_{at}"),
        )
        for at, saved in enumerate(header["columns"])
    )
    encoding = Encoding(columns, tuple(header["ignored"]), header["id"])
    n_rows, rank = arrays[f"{kind}_factors"].shape
    matrix = sp.csr_array(
        (array("values"), array("indices"), array("indptr")), (n_rows, encoding.width)
    )
    in_range = (matrix.indices >= 0) & (matrix.indices < encoding.width)
    shapes = array("factors").shape, array("bias").shape
    is_sound = in_range.all() and (np.diff(matrix.indptr) >= 0).all()
    if not is_sound or shapes != ((encoding.width, rank), (encoding.width,)):
        raise ValueError(f"the {kind}s' features do not fit together")
    return FeatureModel(encoding, matrix, Parameters(array("factors"), array("bias")))
