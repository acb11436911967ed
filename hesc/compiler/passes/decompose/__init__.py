"""A master and its subproblems: splitting them, and joining them again."""
