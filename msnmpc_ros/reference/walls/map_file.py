"""Reads a map as map_server does: a YAML file and the picture that it names."""

import math
import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from PIL import Image

from msnmpc_ros.arrays import Array
from msnmpc_ros.config import Config
from msnmpc_ros.config.text_file import read_text
from msnmpc_ros.errors import InputError
from msnmpc_ros.reference.walls.grid import OCCUPIED, UNKNOWN, Grid, check_size, wall_cells

_MODES = ('trinary', 'scale', 'raw')


def read_map(file: str | os.PathLike[str]) -> Grid:
    """Return the map in the path's frame, or raise InputError."""
    path = Path(os.path.expanduser(file))
    try:
        fields = _fields(path)
        values = _cells(fields, _picture(path.parent / os.path.expanduser(str(fields['image']))))
        origin = fields['origin']
        if not isinstance(origin, list) or len(origin) != 3:
            raise InputError(f'origin must be [x, y, yaw], not {origin!r}')
        x, y, yaw = (_number('origin', value) for value in origin)
        grid = Grid(values[::-1], _number('resolution', fields['resolution']), (x, y, yaw))
        wall_cells(grid, Config())
    except InputError as error:
        raise InputError(f'the map {file}: {error}') from error
    return grid


def _fields(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in ('.png', '.pgm', '.bmp'):
        raise InputError('this is the picture; give the YAML file that names it')
    try:
        fields = yaml.safe_load(read_text(path, megabytes_max=1, fallback='latin-1'))
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f'not valid YAML: {" ".join(str(error).split())}') from error
    for name in ('image', 'resolution', 'origin'):
        if not isinstance(fields, dict) or fields.get(name) is None:
            raise InputError(f'it has no {name!r}, which a map_server map needs')
    return {'negate': 0, 'occupied_thresh': 0.65, 'free_thresh': 0.196, 'mode': 'trinary', **fields}


class _Picture(NamedTuple):
    grey: Array  # from 0 to 255, weighted as the eye sees colours
    colours: Array | None = None  # the sum of red, green and blue; None in a plain grey picture
    alpha: Array | None = None


def _picture(path: Path) -> _Picture:
    try:
        with warnings.catch_warnings():
            # Our own limit on the size is stricter.
            warnings.simplefilter('ignore', Image.DecompressionBombWarning)
            with Image.open(path) as image:
                check_size(*image.size)
                if image.mode.startswith('I'):  # 16 bits, which Pillow would clip to 8
                    return _Picture((np.asarray(image).clip(0, 65535) >> 8).astype(np.uint8))
                has_alpha = image.mode.endswith('A') or 'transparency' in image.info
                if image.mode in ('1', 'L') and not has_alpha:
                    return _Picture(np.asarray(image.convert('L')))
                rgba = image.convert('RGBA')
    except InputError:
        raise
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        cause = getattr(error, 'strerror', None) or error
        raise InputError(f'its image {path} cannot be read: {cause}') from error
    pixels = np.asarray(rgba)
    colours = pixels[..., :3].sum(axis=2, dtype=np.uint16)
    return _Picture(np.asarray(rgba.convert('L')), colours, pixels[..., 3] if has_alpha else None)


def _cells(fields: dict[str, Any], picture: _Picture) -> Array:
    """Read the picture as Jazzy and as Humble do. A wall for either of them is a wall.

    From Jazzy on, map_server makes the picture grey, and any transparency unknown. Humble's takes
    the mean of the colours, and in trinary mode that of the colours and the alpha.
    """
    mode, (grey, colours, alpha) = str(fields['mode']).lower(), picture
    if mode not in _MODES:
        raise InputError(f'mode must be one of {", ".join(_MODES)}, not {fields["mode"]!r}')
    values = _occupancies(fields, mode, channels=1)[grey]
    if colours is None:
        return values
    if alpha is not None and mode == 'trinary':
        humble = _occupancies(fields, mode, channels=4)[colours + alpha]
    else:
        humble = _occupancies(fields, mode, channels=3)[colours]
    if alpha is not None and mode != 'raw':
        values[alpha < 255] = UNKNOWN
        if mode == 'scale':
            humble[alpha < 255] = UNKNOWN
    higher = np.maximum(values, humble)
    # An unknown cell takes precedence over a free one.
    return np.where(higher > 0, higher, np.minimum(values, humble))


def _occupancies(fields: dict[str, Any], mode: str, channels: int) -> Array:
    """Return the cell's value for each sum of so many channels."""
    brightness = np.arange(255 * channels + 1) / channels
    if mode == 'raw':
        return np.where(brightness.round() <= OCCUPIED, brightness.round(), UNKNOWN).astype(np.int8)
    free, occupied = (_number(name, fields[name]) for name in ('free_thresh', 'occupied_thresh'))
    if not 0 <= free <= occupied <= 1:
        raise InputError(
            f'free_thresh ({free:g}) and occupied_thresh ({occupied:g}) must rise from 0 to 1'
        )
    darkness = brightness / 255 if _number('negate', fields['negate']) else 1 - brightness / 255
    # In scale mode, the shades below occupied_thresh are costs and not walls.
    between = 0 if mode == 'scale' else UNKNOWN
    values = np.select([darkness <= free, darkness >= occupied], [0, OCCUPIED], between)
    return values.astype(np.int8)


def _number(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f'{name} must be a finite number, not {value!r}')
    return number
