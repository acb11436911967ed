"""The errors that are the user's to fix."""


class HescError(Exception):
    """An error in a model, its data or a call. Its text gives the place and the fix."""
