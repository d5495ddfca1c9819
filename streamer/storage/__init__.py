"""The journal, which is the truth, and snapshots, which only make a restart quick."""
