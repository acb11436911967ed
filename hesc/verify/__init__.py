"""The check of an answer, and the diagnosis of a model that has none."""
