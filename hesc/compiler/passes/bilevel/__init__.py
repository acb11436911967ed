"""Merging levels, and single-level forms of those that do not merge."""
