"""Books: rows of the market table in, records and alerts out. Synchronous and deterministic."""
