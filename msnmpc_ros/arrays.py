"""The array type that every layer passes around."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    Array = np.ndarray[Any, np.dtype[Any]]
else:  # numpy 1.21 cannot subscript it
    Array = np.ndarray
