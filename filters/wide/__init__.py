"""Models for wide books. They replay the past on today's exposures, at a cost that is linear in the legs."""
