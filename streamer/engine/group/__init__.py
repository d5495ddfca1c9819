"""A group: the models and the traits, weighed on many books together."""
