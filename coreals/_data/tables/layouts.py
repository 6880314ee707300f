"""Reading a table in the layout that was asked for."""

from ..._base.advice import setting, without
from ..._base.errors import InputError
from ..entries import Entries
from ..options import LIST_LAYOUTS, READ_OPTIONS, ROLES, ReadOptions
from .long import read_long
from .roles import UnknownColumnsError
from .table import Table
from .wide import offer_wide_layout, read_wide

_ONLY_LONG = (*ROLES[1:], "dayfirst")
_ONLY_WIDE = ("skip_columns",)


def read_table(table: Table, options: ReadOptions) -> Entries:
    layout = options.layout or "long"
    if layout in LIST_LAYOUTS:
        raise InputError(f"{setting('layout', layout)} is for lines of text, not for this table")
    unusable = _ONLY_LONG if layout == "wide" else _ONLY_WIDE
    options.allow_only(set(READ_OPTIONS).difference(unusable), f"with {setting('layout', layout)}")
    try:
        with without(unusable):
            return read_wide(table, options) if layout == "wide" else read_long(table, options)
    except UnknownColumnsError as error:
        may_be_wide = options.layout is None and options.given().keys().isdisjoint(_ONLY_LONG)
        remedy = offer_wide_layout(table) if may_be_wide else ""
        raise InputError(f"{error}, or {remedy}" if remedy else str(error)) from None
