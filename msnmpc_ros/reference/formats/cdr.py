"""Reads the fields of a serialised ROS 2 message (plain CDR) without ROS.

rclpy builds a Python object for every field, which takes too long for odometry, paths and grids.
"""

import struct
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.errors import InputError

STAMP_BYTES = 8  # also the offset of the frame's name in a message that starts with a Header
_BYTE_ORDERS = {b'\0\0': '>', b'\0\1': '<'}
_CUT_SHORT = 'the message ends before its last field'


def aligned(offset: int, size: int) -> int:
    """Return the first offset from this one on at which a number of `size` bytes may start."""
    return offset + -offset % size


class Cdr:
    """A serialised message. Offsets count from the end of the encapsulation header.

    Every method raises InputError for a damaged message.
    """

    def __init__(self, data: bytes | memoryview) -> None:
        start = bytes(data[:2])
        if start not in _BYTE_ORDERS or len(data) < 4:
            raise InputError(f'the message is not in plain CDR (it starts with {start.hex()})')
        self._order, self._bytes = _BYTE_ORDERS[start], memoryview(data)[4:]

    @property
    def stamp(self) -> int:
        """The stamp of a message that starts with a Header, in nanoseconds."""
        sec, nanosec = self.unpack('iI', 0)
        return int(sec * 10**9 + nanosec)

    def unpack(self, layout: str, offset: int) -> tuple[Any, ...]:
        """Return the numbers at `offset`. `layout` is a format of `struct`, with its padding."""
        try:
            return struct.unpack_from(self._order + layout, self._bytes, offset)
        except struct.error as error:
            raise InputError(_CUT_SHORT) from error

    def count(self, offset: int) -> int:
        """Return the length of the string or sequence at `offset`."""
        return int(self.unpack('I', offset)[0])

    def text(self, offset: int) -> tuple[str, int]:
        """Return a frame's name, without ROS 1's leading slash, and the offset of the next word."""
        end = offset + 4 + self.count(offset)
        self._require(end)
        text = bytes(self._bytes[offset + 4 : end]).rstrip(b'\0').decode(errors='replace')
        return text.lstrip('/'), aligned(end, 4)

    def int8s(self, offset: int) -> Array:
        """Return a sequence of int8 without copying it."""
        count = self.count(offset)
        self._require(offset + 4 + count)
        return np.frombuffer(self._bytes, np.int8, count, offset + 4)

    def after_sequence(self, offset: int, item_bytes: int) -> int:
        """Return the end of a sequence of structures of doubles; an empty one has no padding."""
        items = self.count(offset)
        return aligned(offset + 4, 8) + items * item_bytes if items else offset + 4

    def records(
        self, offset: int, read: Callable[[int], tuple[int, ...]], counts: int, fields: int
    ) -> Array:
        """Return a row of offsets for each record of the sequence at `offset`.

        `read(start)` gives the offsets of the `counts` words that fix a record's layout, then of
        `fields` other fields, then of its end.
        """
        total, start = self.count(offset), offset + 4
        self._require(start + STAMP_BYTES * total)
        table = np.empty((total, counts + fields + 1), np.int64)
        for index in range(total):
            table[index] = row = read(start)
            stride, start = row[-1] - start, row[-1]
            self._require(start)
            # Only the first record's padding is special, so nearly always the rest repeat the
            # second. That holds exactly if each has the second's counts in the expected places.
            left = total - index - 1
            if index == 1 and stride % 8 == 0 and start + left * stride <= len(self._bytes):
                table[2:] = table[1] + stride * np.arange(1, left + 1)[:, None]
                if (self.words(table[2:, :counts]) == self.words(table[1, :counts])).all():
                    break
        return table[:, :-1]

    def words(self, offsets: Array) -> Array:
        return self._words[offsets // 4]

    def doubles(self, offsets: Array, width: int) -> Array:
        return self._doubles[offsets[:, None] // 8 + np.arange(width)].astype(float)

    def seconds(self, offsets: Array) -> Array:
        """Return stamps or durations in seconds from the first, to keep their precision."""
        sec = self.words(offsets).astype(np.int32).astype(np.int64)
        nanoseconds = sec * 10**9 + self.words(offsets + 4).astype(np.int64)
        return (nanoseconds - nanoseconds[:1]) * 1e-9

    def distinct_texts(self, offsets: Array) -> set[str]:
        """Return the different strings at `offsets`, stopping at three that are not empty."""
        texts: set[str] = set()
        characters = np.frombuffer(self._bytes, np.uint8)
        while offsets.size and len(texts - {''}) < 3:
            first, length = int(offsets[0]), self.count(int(offsets[0]))
            texts.add(self.text(first)[0])
            same = self.words(offsets) == length
            alike = offsets[same]
            equal = np.ones(len(alike), bool)
            for place in range(4, 4 + length):
                equal &= characters[alike + place] == characters[first + place]
            offsets = np.concatenate([offsets[~same], alike[~equal]])
        return texts

    @cached_property
    def _words(self) -> Array:
        return np.frombuffer(self._bytes, f'{self._order}u4', len(self._bytes) // 4)

    @cached_property
    def _doubles(self) -> Array:
        return np.frombuffer(self._bytes, f'{self._order}f8', len(self._bytes) // 8)

    def _require(self, size: int) -> None:
        if size > len(self._bytes):
            raise InputError(_CUT_SHORT)
