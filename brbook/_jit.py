"""How kernels are compiled: cached on disk, and free of the interpreter's lock."""

from typing import Any

from numba import njit

# Kernels allocate nothing, so they can do without Numba's atomic reference counts.
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": False}
_REORDER = {"reassoc", "contract", "nsz"}  # lets sums vectorise; infinities keep their meaning

kernel: Any = njit(**_OPTIONS)
inline_kernel: Any = njit(**_OPTIONS, forceinline=True)
fused_kernel: Any = njit(**_OPTIONS, fastmath={"contract"})
vector_kernel: Any = njit(**_OPTIONS, fastmath=_REORDER)
inline_vector_kernel: Any = njit(**_OPTIONS, fastmath=_REORDER, forceinline=True)
