"""`volstream backup` and `volstream restore`."""
