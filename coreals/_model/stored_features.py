"""One side's features, as a model file holds them."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.container import Arrays
from .._data.features.columns import Column
from .._data.features.encoding import Encoding
from .._data.features.notation import Notation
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
        "newcomers": features.newcomers,
    }
    if features.intercept is not None:
        arrays["intercept_factors"], arrays["intercept_bias"] = features.intercept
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
                "notation": column.notation._asdict(),
                "literal": column.is_literal,
            }
        )
    header = {
        "columns": columns,
        "ignored": features.encoding.ignored,
        "id": features.encoding.id_column,
        "strength": features.strength,
    }
    return header, {f"{kind}_features_{name}": array for name, array in arrays.items()}


def _notation_from(saved: dict[str, Any]) -> Notation:
    return Notation(**saved | {"gaps": tuple(saved.get("gaps", ()))})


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
            notation=_notation_from(saved["notation"]),
            is_literal=saved["literal"],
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
    newcomers = arrays.get(f"{kind}_features_newcomers", np.empty(0, np.int64))
    are_rows = newcomers.dtype == np.int64 and ((newcomers >= 0) & (newcomers < n_rows)).all()
    is_sound = are_rows and in_range.all() and (np.diff(matrix.indptr) >= 0).all()
    intercept = None
    if f"{kind}_features_intercept_bias" in arrays:
        intercept = Parameters(array("intercept_factors"), array("intercept_bias"))
        is_sound = is_sound and (intercept.factors.shape, intercept.bias.shape) == ((1, rank), (1,))
    if not is_sound or shapes != ((encoding.width, rank), (encoding.width,)):
        raise ValueError(f"the {kind}s' features do not fit together")
    map_ = Parameters(array("factors"), array("bias"))
    return FeatureModel(encoding, matrix, map_, float(header["strength"]), newcomers, intercept)
