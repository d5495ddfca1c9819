"""Vector math, random numbers, resampling and the building blocks that samplers share."""
