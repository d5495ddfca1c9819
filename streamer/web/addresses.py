"""Hosts and ports."""

import asyncio
import socket
from collections.abc import Sequence
from contextlib import suppress
from ipaddress import ip_address

_WILDCARDS = {"0.0.0.0": socket.AF_INET, "::": socket.AF_INET6}


def split(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host.strip("[]"), int(port)


def join(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


async def reachable_address(address: str, brokers: Sequence[str]) -> str:
    """Replaces a wildcard with this machine's end of its route to a broker, or failing that with its name."""
    host, port = split(address)
    if (family := _WILDCARDS.get(host)) is None:
        return address
    for broker in brokers:
        with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as probe:
            await asyncio.to_thread(probe.connect, split(broker))  # looks up the name and the route; sends nothing
            return join(probe.getsockname()[0], port)
    return join(socket.gethostname(), port)
