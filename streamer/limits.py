"""Bounds on input, set well above real use. docs/operations.md lists them."""

MESSAGE_BYTES = 65_536
JSON_DEPTH = 16
SYMBOL_LENGTH = 128
LEGS = 100
PARTICLES = 2**22
PATHS = 2**20
HORIZON_DAYS = 250
