"""Source text to syntax trees, and the diagnostics that point into it."""
