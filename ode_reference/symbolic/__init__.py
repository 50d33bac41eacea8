"""From expression text to symbols, and from symbols to functions."""
