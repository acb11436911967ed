"""PyPSA's networks, read without PyPSA."""
