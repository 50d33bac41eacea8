"""Optimal control by a forward-backward sweep."""
