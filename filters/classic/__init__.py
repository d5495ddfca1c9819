"""The benchmarks that risk desks use today, refitted by maximum likelihood on a schedule counted in days."""
