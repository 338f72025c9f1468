"""Bringing columns to the types that pandas has always had, which all other code can rely on."""

from typing import Any

import pandas as pd
import pyarrow as pa

# Without these, whole numbers and flags beside an empty cell would become floats and objects.
_NULLABLE = {
    pa.bool_(): pd.BooleanDtype(),
    pa.int64(): pd.Int64Dtype(),
    pa.uint64(): pd.UInt64Dtype(),
}


def plain_column(column: pd.Series) -> pd.Series:
    """A column of one of pyarrow's types, or a sparse one, as an ordinary column."""
    if isinstance(column.dtype, pd.SparseDtype):
        return column.sparse.to_dense()
    if isinstance(column.dtype, pd.CategoricalDtype) and _is_special(column.cat.categories.dtype):
        return column.cat.rename_categories(plain_column(column.cat.categories.to_series()).array)
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    array = pa.array(column)
    types = _NULLABLE.get if array.null_count else None
    plain = array.to_pandas(date_as_object=False, types_mapper=types)
    return plain.set_axis(column.index).rename(column.name)


def plain_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with ordinary columns. The caller's frame is left as it is."""
    special = [position for position, kind in enumerate(frame.dtypes) if _is_special(kind)]
    frame = frame.copy(deep=False) if special else frame
    for position in special:
        frame.isetitem(position, plain_column(frame.iloc[:, position]).array)
    return frame


def _is_special(kind: Any) -> bool:
    kind = kind.categories.dtype if isinstance(kind, pd.CategoricalDtype) else kind
    return isinstance(kind, pd.ArrowDtype | pd.SparseDtype)
