"""aiokafka's own log, as lines of ours."""

import logging
from typing import Any

import structlog

log = structlog.get_logger()


def _without_secrets(argument: Any) -> Any:
    """At DEBUG, aiokafka prints each request and response, and those of a login hold the password or the token."""
    kind = type(argument).__name__
    return f"{kind}([hidden])" if kind.startswith("SaslAuthenticate") else argument


class _Forwarder(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        arguments = tuple(map(_without_secrets, record.args)) if isinstance(record.args, tuple) else record.args
        try:
            text = str(record.msg) % arguments if arguments else str(record.msg)
        except (TypeError, ValueError):  # a slip in one of its messages must not break the client
            text = str(record.msg)
        fields = {"logger": record.name}
        if record.exc_info and record.exc_info[1]:
            fields["cause"] = f"{type(record.exc_info[1]).__name__}: {record.exc_info[1]}"
        log.log(record.levelno, text, **fields)


_FORWARDER = _Forwarder()


def forward_client_logs(level: str) -> None:
    """`level` is `kafka.client_log_level`."""
    if level == "off":
        return
    library = logging.getLogger("aiokafka")
    library.propagate = False  # no other handler hides the secrets
    library.setLevel(level.upper())
    library.addHandler(_FORWARDER)
