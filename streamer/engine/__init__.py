"""Books: observation in, record and alerts out. Synchronous and deterministic."""
