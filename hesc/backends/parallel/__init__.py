"""Where subproblems run: here, on threads, or on a cluster."""
