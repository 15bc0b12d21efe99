"""The inner loops of threshold stopping and of its error."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .checks import Floats, Ints
from .jit import vector_kernel
from .streams import State, exponential


@vector_kernel
def merge_until(
    functions: Floats, level: float, rows: Ints, log_z: Floats, clocks: Any, state: State
) -> int:
    """Hand the functions to the `rows` in turn, as ``z = max(z, function - log(arrival))``.

    A row stops once ``level - log(arrival) <= min z``. Return how many have.

    `functions` is ``(K, N)`` and `log_z` is ``(R, N)``; `rows` numbers one or more that have not
    stopped. `clocks` holds four ``(R,)`` arrays: ``min z``, the number of functions used, the last
    arrival and the next. They are true of every row before and after, so a later call can go on.
    """
    done, (lowest, used, last, upcoming) = 0, clocks
    for function in functions:
        row = rows[done]
        z, u = log_z[row], -math.log(upcoming[row])
        raised, floor = 0, lowest[row]
        for i in range(len(z)):
            value = u + function[i]
            raised += (z[i] == floor) & (value > floor)
            z[i] = value if value > z[i] else z[i]
        if raised:  # only then can the minimum have changed
            floor = np.inf
            for value in z:
                floor = min(floor, value)
            lowest[row] = floor
        used[row], last[row] = used[row] + 1, upcoming[row]
        upcoming[row] += exponential(state)
        if level - math.log(upcoming[row]) <= lowest[row]:
            done += 1
            if done == len(rows):
                break
    return done


@vector_kernel
def max_products(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """Raise ``out[row, i]`` to the maximum over sites of ``left[row, site] * right[site, i]``.

    The shapes are ``(R, N)``, ``(N, K)`` and ``(R, K)``, as in a matrix product with the maximum
    in place of the sum. No entry of `out` falls, so for the plain maximum it must start at 0.
    """
    for site in range(len(right)):
        values = right[site]
        for row in range(len(left)):
            factor, best = left[row, site], out[row]
            for i in range(len(best)):
                product = factor * values[i]
                best[i] = product if product > best[i] else best[i]
