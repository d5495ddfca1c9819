"""Everything in volstream that touches the world: prices in, records out."""
