"""Functions as data: the expression graph, tracing, derivatives and printers."""
