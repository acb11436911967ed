"""Everything that solves or emits a compiled model."""
