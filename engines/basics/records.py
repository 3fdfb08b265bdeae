"""Arrays of records, as kernels keep their state."""

import numpy as np
from numpy.typing import NDArray

Records = NDArray[np.void]


def record(**fields: type[int] | type[float]) -> np.dtype[np.void]:
    """Each field has 64 bits."""
    return np.dtype([(name, np.int64 if kind is int else np.float64) for name, kind in fields.items()])


def cells_of(records: Records) -> NDArray[np.int64]:
    """View records as a table of whole numbers with a column for each field, which numpy copies far faster."""
    return records.view(np.int64).reshape(len(records), records.itemsize // 8)
