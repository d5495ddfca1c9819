"""Everything in volstream that touches the world: prices in, records out."""

from streamer import aliases

aliases.install()
