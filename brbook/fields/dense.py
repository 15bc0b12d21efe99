"""Gaussian fields from a factor of their covariance matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime.checks import Floats, Ints, require_memory
from .._runtime.jit import vector_kernel
from .._runtime.streams import Stream
from .._runtime.threads import blas_threads, interruptible
from .base import ROUNDING, Field
from .triangular import LARGEST, SMALLEST, multiply, pack

MAX_DENSE = 20_000
MAX_RANK = 600


def require_dense(count: int, matrices: int = 2, advice: str = "use fewer sites") -> None:
    """Refuse dense matrices on too many sites, before any is allocated."""
    if count > MAX_DENSE:
        raise ValueError(f"sites has {count:,} points; this needs {MAX_DENSE:,} or fewer: {advice}")
    require_memory(8.0 * matrices * count**2, f"the covariance of {count:,} sites", advice)


class DenseField(Field):
    """Fields ``xi @ upper``, where `upper` is zero below its diagonal and may have few rows."""

    name = "dense factor"

    def __init__(self, upper: Floats, columns: Ints | None = None, triangular: bool = True) -> None:
        self.upper, self.columns, self.count = upper, columns, upper.shape[1]
        # Multiplying block by block skips most of the zeros.
        blocks = min(16, 1 + self.count // 64) if triangular else 1
        self.width = -(-self.count // (8 * blocks)) * 8
        self.panels = pack(upper) if triangular and SMALLEST <= self.count <= LARGEST else None

    @classmethod
    def of_variogram(cls, gamma: Floats) -> DenseField:
        """Fields whose variogram is the matrix `gamma`."""
        level = gamma[0].max()
        return cls.of_variances(gamma, gamma[0] + level, 2 * level)

    @classmethod
    def of_variances(cls, gamma: Floats, variances: Floats, largest: float) -> DenseField:
        """Fields with the covariance ``(variances[i] + variances[j] - gamma[i, j]) / 2``.

        Rounding is judged against `largest`.
        """
        from scipy.linalg import lapack

        def factorise(routine: Callable[..., Any], **options: Any) -> Any:
            def run() -> Any:
                matrix = np.empty_like(gamma)
                _covariance(gamma, variances, matrix)
                return routine(matrix.T, lower=1, overwrite_a=1, **options)

            return interruptible(run, long=len(gamma) > 1500)

        lower, failed = factorise(lapack.dpotrf, clean=0)
        if not failed:
            return cls(lower.T)
        del lower
        # The matrix is singular. Pivoting finds its rank, and what is left over must be rounding.
        with blas_threads(1):  # rounding decides the pivots, and must not vary with the workers
            lower, pivots, rank, _ = factorise(lapack.dpstrf, tol=0.01 * ROUNDING * largest)
        upper, pivots = lower.T[:rank], pivots - 1
        rest, tail = pivots[rank:], upper[:, rank:]
        for start in range(0, len(rest), 128):
            rows = rest[start : start + 128]
            wanted = (variances[rows, None] + variances[rest] - gamma[np.ix_(rows, rest)]) / 2
            error = np.abs(wanted - tail[:, start : start + 128].T @ tail).max()
            if not error <= 100 * ROUNDING * largest:
                raise ValueError(
                    "variogram is not valid on these sites: it is not negative definite, so no "
                    "Gaussian process has it (does it grow faster than h**2?)"
                )
        return cls(upper.copy() if 2 * rank < len(gamma) else upper, np.argsort(pivots))

    @classmethod
    def of_low_rank(cls, row: Callable[[int], Floats]) -> DenseField | None:
        """Pivoted Cholesky from single rows of a valid variogram; None if the rank is not low."""
        first = row(0)
        left, rank = first.copy(), min(MAX_RANK, 2**27 // len(first))
        factor = np.empty((rank, len(first)))
        for k in range(rank):
            pivot = int(left.argmax())
            if left[pivot] <= ROUNDING * first.max():
                return cls(factor[:k].copy(), triangular=False)
            column = (first + first[pivot] - row(pivot)) / 2 - factor[:k, pivot] @ factor[:k]
            factor[k] = column / np.sqrt(left[pivot])
            left -= factor[k] ** 2
        return None

    @property
    def batch(self) -> int:
        return max(super().batch, 64)

    def draw(self, size: int, stream: Stream, workers: int = 1) -> Floats:
        noise, out = stream.normals(size, len(self.upper)), np.empty((size, self.count))
        if self.panels is not None and size >= 4:
            multiply(noise, self.panels, out)
        else:
            for start in range(0, self.count, self.width):
                stop = start + self.width
                np.matmul(noise[:, :stop], self.upper[:stop, start:stop], out=out[:, start:stop])
        return out if self.columns is None else out.take(self.columns, axis=1)


@vector_kernel
def _covariance(gamma: Floats, variances: Floats, out: Floats) -> None:
    """The upper triangle, with zeros under it, where LAPACK leaves them for the factor."""
    for i in range(len(gamma)):
        for j in range(len(gamma)):
            out[i, j] = (variances[i] + variances[j] - gamma[i, j]) / 2 if j >= i else 0.0
