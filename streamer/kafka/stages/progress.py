"""Whether a partition is getting anywhere."""

import time
from dataclasses import dataclass, field

STALL_SECONDS = 300.0
_FAILURES_RUNNING = 3
_PROOF_SECONDS = 10.0  # of idling without a further failure


@dataclass
class Progress:
    """A stage progresses when it commits, or has nothing to do. Starting again is no progress."""

    failures: int = 0  # since the last progress
    cause: str = ""
    _at: float = field(default_factory=time.monotonic)
    _failed_at: float = 0.0

    def advance(self) -> None:
        self._at = time.monotonic()
        self.failures = 0

    def idle(self) -> None:
        """A stage that fails on each commit may well find its first poll empty."""
        if not self.failures or time.monotonic() - self._failed_at > _PROOF_SECONDS:
            self.advance()

    def fail(self, cause: str) -> None:
        self.failures += 1
        self.cause = cause
        self._failed_at = time.monotonic()

    def stalled_seconds(self) -> float:
        return time.monotonic() - self._at

    @property
    def trouble(self) -> str | None:
        if self.failures >= _FAILURES_RUNNING:
            return f"keeps failing: {self.cause}"
        return f"has made no progress for {STALL_SECONDS:.0f} s" if self.stalled_seconds() > STALL_SECONDS else None
