"""A book's models, and what their scores say about them. Nothing here knows money."""
