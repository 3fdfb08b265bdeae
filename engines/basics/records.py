"""Arrays of records, as kernels keep their state."""

import numpy as np
from numpy.typing import NDArray

Records = NDArray[np.void]


def record(**fields: type[int] | type[float] | np.dtype[np.void]) -> np.dtype[np.void]:
    """Each field has 64 bits, or is a record itself."""
    return np.dtype([(name, {int: np.int64, float: np.float64}.get(kind, kind)) for name, kind in fields.items()])  # type: ignore[arg-type]


def as_cells(records: Records) -> NDArray[np.int64]:
    """Return the same memory with a row for each record. numpy copies that many times as fast as records."""
    return records.view(np.int64).reshape(-1, records.itemsize // 8)
