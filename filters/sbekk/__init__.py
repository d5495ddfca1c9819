"""The MSF-SBEKK family: one implementation with parts switched off, updated by incremental MCMC."""
