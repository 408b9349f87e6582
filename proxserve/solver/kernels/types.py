"""The types in the kernels' signatures."""

from numba import types

REAL, COUNT, FLAG = types.float64, types.int64, types.boolean
# Read-only types also accept writable arrays, so one signature serves memory-mapped data too.
VECTOR = types.Array(REAL, 1, "C", readonly=True)
INDICES = types.Array(COUNT, 1, "C", readonly=True)
INDICES32 = types.Array(types.int32, 1, "C", readonly=True)
BY_ROWS = types.Array(REAL, 2, "C", readonly=True)
BY_COLUMNS = types.Array(REAL, 2, "F", readonly=True)
OUT_VECTOR, OUT_INDICES, OUT_MASK, OUT_MATRIX = REAL[::1], COUNT[::1], FLAG[::1], REAL[:, ::1]
OUT_INDICES32, SINGLES = types.int32[::1], types.float32[:, ::1]
