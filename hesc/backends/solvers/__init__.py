"""Solvers of flat programs. Methods use `session.Session`; each back end implements `interface.Backend`."""
