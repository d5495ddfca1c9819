"""The stage that owns a partition's series and books."""
