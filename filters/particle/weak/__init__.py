"""A hierarchical copula whose dependence is weak, computed as a correction to the filter that has none."""
