"""From prices as they arrive to one clean observation for each book and day."""
