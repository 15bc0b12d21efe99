"""Products with a small upper triangular matrix, where BLAS spends half its time on overhead."""

from __future__ import annotations

import numpy as np

from .._runtime.checks import Floats
from .._runtime.jit import kernel, step
from .._runtime.lanes import Lanes, aligned, fma, load_native, native, spread_native, store

SMALLEST, LARGEST = 12, 700  # columns; with more, BLAS is as fast

Row = tuple[Lanes, Lanes, Lanes]
Tile = tuple[Row, Row, Row, Row]  # 4 rows of a panel's sums, which fill the registers


def pack(upper: Floats) -> Floats:
    """The panels from right to left, each down to its last row that is not zero.

    A panel has three strips, each a register wide. Those of the leftmost may overlap.
    """
    starts = np.arange(upper.shape[1], 0, -3 * native)[:, None] - native * np.arange(3, 0, -1)
    columns = (np.maximum(starts, 0)[:, :, None] + np.arange(native)).reshape(len(starts), -1)
    panels = [upper[: own[-1] + 1, own] for own in columns]
    return np.concatenate(panels, out=aligned(sum(map(len, panels)), 3 * native)).ravel()


@kernel
def multiply(noise: Floats, panels: Floats, out: Floats) -> None:
    """``out[:] = noise @ upper``, for 4 rows or more."""
    (size, rank), begin = noise.shape, np.int64(0)
    none = np.int64(0)  # each literal would compile the steps once more
    for stop in range(out.shape[1], 0, -3 * native):
        starts = max(stop - 3 * native, 0), max(stop - 2 * native, 0), max(stop - native, 0)
        a, b, c = (
            min(starts[0] + native, rank),
            min(starts[1] + native, rank),
            min(starts[2] + native, rank),
        )
        for row in range(0, size, 4):
            top = max(min(row, size - 4), 0)
            rows = noise[top], noise[top + 1], noise[top + 2], noise[top + 3]
            zero = spread_native(0.0), spread_native(0.0), spread_native(0.0)
            tile = _add((zero, zero, zero, zero), rows, panels, begin, none, a, none)
            tile = _add(tile, rows, panels, begin, a, b, none + 1)
            tile = _add(tile, rows, panels, begin, b, c, none + 2)
            for i in range(4):
                for j in range(3):
                    store(out[top + i], starts[j], tile[i][j])
        begin += 3 * native * c


@step
def _add(
    tile: Tile, rows: tuple[Floats, ...], panels: Floats, begin: int, low: int, high: int, skip: int
) -> Tile:
    """Add some rows of a panel, whose first `skip` strips are zero."""
    for k in range(low, high):
        at, i = begin + 3 * native * k, np.uint64(k)
        tile = (
            _row(tile[0], rows[0][i], panels, at, skip),
            _row(tile[1], rows[1][i], panels, at, skip),
            _row(tile[2], rows[2][i], panels, at, skip),
            _row(tile[3], rows[3][i], panels, at, skip),
        )
    return tile


@step
def _row(sums: Row, weight: float, panels: Floats, at: int, skip: int) -> Row:
    x = spread_native(weight)
    return (
        fma(x, load_native(panels, at), sums[0]) if skip < 1 else sums[0],
        fma(x, load_native(panels, at + native), sums[1]) if skip < 2 else sums[1],
        fma(x, load_native(panels, at + 2 * native), sums[2]),
    )
