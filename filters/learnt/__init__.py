"""A model whose weights were learnt once, across many series."""
