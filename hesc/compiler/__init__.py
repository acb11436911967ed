"""Syntax trees to the IR, and the passes over it."""
