"""The other daemons of the group, as the server sees them."""


class Peers:
    """The server and the group's membership share one of these."""
