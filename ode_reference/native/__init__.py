"""Machine code through numba, and its cache on disk."""
