"""Reading each designer's problem off the graph."""
