"""The lowered form of a diagram: equations joined by wires, with the wires solved away."""
