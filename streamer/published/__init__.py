"""Every message that volstream publishes, as a type. The JSON Schemas are generated from these.

A field that is `UNSET` is left out of the JSON, and one that is None is written as null.
"""

SCHEMA = 1
