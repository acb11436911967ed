"""Exact linear forms of non-linear constructs."""
