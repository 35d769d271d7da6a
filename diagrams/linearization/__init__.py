"""Where a diagram rests, and the linear forms of its blocks there."""
