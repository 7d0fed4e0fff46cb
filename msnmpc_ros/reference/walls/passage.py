"""Chooses the side on which to pass each obstacle, and finds where there is no way through.

Most walls only graze the line, so their side is obvious. The offsets are searched, by dynamic
programming, only around an obstacle that stands on the line.
"""

import numpy as np

from msnmpc_ros.arrays import Array
from msnmpc_ros.reference.walls.sections import Room, Sections

_MOVES = np.arange(-2, 3)  # columns from one section to the next: up to 45 degrees
_COLUMNS_PER_STEP = 2
_COLUMNS_MAX = 1000  # to each side
_TIGHT_COST = 3.0  # widths of offset that are worth as much as the allowance


def find_passage(
    sections: Sections, room: Room, ahead: Array, line: Array, start: float | None, swing: int
) -> tuple[Array, list[int]]:
    """Return rough offsets that lead through, and the places in `ahead` where nothing does.

    `ahead` lists the sections in the order of driving. The way keeps to `line` where it can, and
    begins at the offset `start`, if that is given. A detour takes `swing` sections.
    """
    right, left = (limit[ahead] for limit in (room.around(line) & room.bounded).whole())
    is_shut = right > left
    is_shut[1:] |= (right[1:] > left[:-1] + sections.step) | (left[1:] < right[:-1] - sections.step)
    is_shut |= np.maximum(right, -left) > room.reach
    way, dead_ends = line.copy(), []
    search, done = _Search(sections, room), 0
    while done < len(ahead):
        shut = done + np.flatnonzero(is_shut[done:])
        if start is None and not len(shut):
            break
        first = 0 if start is not None else max(shut[0] - swing, done)
        onwards = ahead[first:]
        offsets, is_through = search.run(onwards, line[onwards], is_shut[first:], start, swing)
        start, done = None, first + len(offsets)
        if not is_through:
            # The dead end may lie beyond the obstacle, further along a wall. The car must wait
            # before both.
            begun = np.flatnonzero(np.diff(is_shut[: done + 1].astype(int), prepend=0) > 0)
            end = int(begun[-1]) if len(begun) and begun[-1] >= first else done
            dead_ends.append(end)
            offsets = search.offsets_to(end - first, line[ahead[end]])
            done = end + 1 + int(np.argmin(np.append(is_shut[end + 1 :], False)))
        way[onwards[: len(offsets)]] = offsets
    return way, dead_ends


class _Search:
    """The cheapest way over columns of equal offset. It stays near the path and off the walls."""

    def __init__(self, sections: Sections, room: Room) -> None:
        self._room, self._body = room, sections.body
        self._gap = max(sections.step / _COLUMNS_PER_STEP, room.reach / _COLUMNS_MAX)
        count = int(room.reach / self._gap)
        self._columns = self._gap * np.arange(-count, count + 1)
        (right, left), (lowest, highest) = room.bounded.whole(), sections.unfolded()
        self._right, self._left = np.maximum(right, lowest), np.minimum(left, highest)
        self._totals: list[Array] = []

    def run(
        self, order: Array, line: Array, is_shut: Array, start: float | None, swing: int
    ) -> tuple[Array, bool]:
        """Return the offsets as far as they rejoin `line` or lead, and whether they got through."""
        costs = self._costs(order[0])
        total = np.full(len(costs), np.inf)
        # A car that is nearer a wall than it should be starts from the nearest free place.
        away = np.abs(self._columns - (line[0] if start is None else start))
        is_bounded = np.isfinite(self._right[order[0]]) or np.isfinite(self._left[order[0]])
        away[np.isinf(costs) | (away > (np.inf if is_bounded else self._body.width))] = np.inf
        total[away.argmin()] = away.min()
        self._totals, clear = [], 0
        for index, section in enumerate(order):
            if index:
                total = self._arrivals(total).min(axis=0) + self._costs(section)
            if np.isinf(total.min()):
                return np.zeros(index), False
            self._totals.append(total)
            clear = 0 if is_shut[index] else clear + 1
            if clear > swing and self._rejoins(total, section, line[index]):
                break
        return self.offsets_to(len(self._totals), line[len(self._totals) - 1]), True

    def offsets_to(self, count: int, last: float) -> Array:
        """Return the best way over the first `count` sections that ends nearest to `last`."""
        columns: list[int] = []
        for total in self._totals[:count][::-1]:
            if columns:
                best = columns[-1] + _MOVES[self._arrivals(total)[:, columns[-1]].argmin()]
            else:
                best = np.where(np.isinf(total), np.inf, np.abs(self._columns - last)).argmin()
            columns.append(int(best))
        return self._columns[columns[::-1]]

    def _rejoins(self, total: Array, section: int, offset: float) -> bool:
        away = np.where(np.isinf(self._costs(section)), np.inf, np.abs(self._columns - offset))
        return bool(np.isfinite(total[away.argmin()]))

    def _arrivals(self, total: Array) -> Array:
        """Return the cost of reaching each column by each move."""
        wall = np.full(_MOVES[-1], np.inf)
        sources = np.arange(len(total)) + (_MOVES[:, None] + _MOVES[-1])
        return np.concatenate((wall, total, wall))[sources] + self._gap * _MOVES[:, None] ** 2

    def _costs(self, section: int) -> Array:
        low, high = self._room.taken(section)
        low = np.append(low, (-np.inf, self._left[section]))
        high = np.append(high, (self._right[section], np.inf))
        low.sort()
        high.sort()

        def is_taken(grown: float) -> Array:
            begun = low.searchsorted(self._columns + grown)
            return begun > high.searchsorted(self._columns - grown, 'right')

        # A column stands for half a gap to each side, so that no way is missed between two.
        costs = np.abs(self._columns)
        costs += _TIGHT_COST * self._body.width * is_taken(self._body.allowance)
        costs[is_taken(-self._gap / 2)] = np.inf
        return costs
