"""From paths to grids of cells."""
