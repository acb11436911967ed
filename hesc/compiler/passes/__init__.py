"""Reformulations, one file a pass."""
