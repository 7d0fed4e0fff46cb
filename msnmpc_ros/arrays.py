"""The array type that every layer passes around."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = 'np.ndarray[Any, np.dtype[Any]]'
