"""Rise time, settling time and overshoot of an exact step response."""
