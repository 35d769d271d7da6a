"""Riccati, Lyapunov and Sylvester equations, with verified solutions."""
