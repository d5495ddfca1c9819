"""volstream from Python: a frame of prices in and records out, or one price at a time.

>>> engine = Engine(models="sv", particles=1024)
>>> engine.push(symbol="IBM", date="2008-10-09", close=89.0)
[]
>>> (record,) = engine.push(symbol="IBM", date="2008-10-10", close=87.75)
>>> round(record["return"], 2), sorted(record["models"])
(-1.41, ['pool', 'sv'])
"""

from volstream.engine import Engine, Rejection, UserError, replay, to_frame

__all__ = ["Engine", "Rejection", "UserError", "replay", "to_frame"]
