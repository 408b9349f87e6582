"""The types in the kernels' signatures, in Numba's words. They are text, so that Numba need not be loaded yet."""

REAL, COUNT, FLAG = "float64", "int64", "boolean"
# Read-only types also accept writable arrays, so one signature serves memory-mapped data too.
VECTOR = "Array(float64, 1, 'C', readonly=True)"
INDICES = "Array(int64, 1, 'C', readonly=True)"
INDICES32 = "Array(int32, 1, 'C', readonly=True)"
BY_ROWS = "Array(float64, 2, 'C', readonly=True)"
BY_COLUMNS = "Array(float64, 2, 'F', readonly=True)"
OUT_VECTOR, OUT_INDICES, OUT_MASK, OUT_MATRIX = "float64[::1]", "int64[::1]", "boolean[::1]", "float64[:, ::1]"
OUT_INDICES32, SINGLES = "int32[::1]", "float32[:, ::1]"
