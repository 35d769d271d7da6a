"""Conversions between state space, transfer functions and roots, compared with their source."""
