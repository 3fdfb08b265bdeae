"""Arrays of records, as kernels keep their state."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Records = NDArray[np.void]
_KINDS: dict[Any, Any] = {int: np.int64, float: np.float64}


def record(**fields: type[int] | type[float] | np.dtype[Any]) -> np.dtype[np.void]:
    """Each field has 64 bits, or is a record itself."""
    return np.dtype([(name, _KINDS.get(kind, kind)) for name, kind in fields.items()])


def cells_of(records: Records) -> NDArray[np.int64]:
    """View records as a table of whole numbers with a column for each field, which numpy copies far faster."""
    return records.view(np.int64).reshape(len(records), records.itemsize // 8)
