"""Controllability, observability, and the coordinates that show them."""
