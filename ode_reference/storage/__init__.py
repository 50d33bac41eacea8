"""Bytes in and out of files, and the cache on disk: of machine code, and of what SymPy derives."""
