"""The sizing environment: a walk over designs, each operated at its optimum."""
