"""Solvers of flat programs."""
