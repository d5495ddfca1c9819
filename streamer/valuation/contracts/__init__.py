"""Options, bonds and chains of futures: their marks, and the factors with a long past that carry their risk."""
