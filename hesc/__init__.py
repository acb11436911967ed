"""A modelling language and compiler for energy planning."""
