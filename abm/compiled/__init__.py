"""The engines that numba compiles."""
