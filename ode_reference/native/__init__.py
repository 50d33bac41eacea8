"""Machine code through numba."""
