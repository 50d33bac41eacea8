"""Machine code through numba, and the cache on disk: of that code, and of what SymPy derives."""
