"""The dispatch environment: one time step of a level at a time."""
