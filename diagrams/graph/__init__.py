"""The diagram as it was drawn, and its checked form: flat, with widths, roles and time bases."""
