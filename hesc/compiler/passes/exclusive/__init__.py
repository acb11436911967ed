"""Complementarity that needs no binaries."""
