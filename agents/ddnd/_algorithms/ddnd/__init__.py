"""Distributed double-Newton descent, the default algorithm."""
