"""Driving series and books: in the caller's process, or in workers so that no number is crunched on an event loop."""
