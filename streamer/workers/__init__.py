"""Books at work in other processes, so that no number is crunched on the event loop."""
