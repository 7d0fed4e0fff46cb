"""Arrays of bare numbers: a .npy file, or a list of lists."""

import io

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.formats.sheet import Extras, NumberSheet
from msnmpc_ros.reference.geometry import polyline

_LAYOUT = 'a NumPy array'
# An array that is wider than this, and wider than it is long, is taken to be transposed.
_COLUMNS_MAX = 20
_OFF_CENTRE_MAX = 0.1  # of the track's width


def npy_sheets(data: bytes) -> list[NumberSheet]:
    """Return the table of a .npy file. Nothing is unpickled."""
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # a damaged header fails in many ways
        if 'allow_pickle' in str(error):
            raise InputError(
                'a NumPy array of pickled objects, which could run code when loaded; '
                'save it with dtype=float'
            ) from error
        raise InputError('a damaged NumPy array, or one that was cut off') from error
    if array.dtype.names and array.ndim == 1 and len(array):
        names = [name for name in array.dtype.names if array.dtype[name].kind in 'fiu']
        if names:
            values = np.column_stack([array[name] for name in names]).astype(float)
            return [NumberSheet(_LAYOUT, 'the array', names, values)]
    array = np.squeeze(array)
    if array.ndim != 2 or array.dtype.kind not in 'fiu' or min(array.shape) < 2:
        raise InputError(
            f'a NumPy array of {array.dtype} in the shape {array.shape}; '
            'expected numbers, with one row of x, y, ... for each point'
        )
    return [array_sheet(array.astype(float), 'the array', _LAYOUT)]


def array_sheet(values: Array, title: str, layout: str) -> NumberSheet:
    """Return unnamed columns, but for DeepRacer's centre, inner edge and outer edge."""
    notes: tuple[str, ...] = ()
    if values.shape[1] > max(len(values), _COLUMNS_MAX):
        values, notes = values.T, ('the array is wider than long, so each column is a point',)
    if values.shape[1] == 6 and (np.abs(values) < 1e9).all():
        centre, inner, outer = np.hsplit(values, 3)
        off_centre = polyline.norm(centre - (inner + outer) / 2)
        if np.median(off_centre) < _OFF_CENTRE_MAX * np.median(polyline.norm(outer - inner)):
            extras = Extras((inner, outer), notes=notes)
            return NumberSheet(f'{layout} of centre and edges', title, ('x', 'y'), centre, extras)
    return NumberSheet(layout, title, (), values, Extras(notes=notes))
