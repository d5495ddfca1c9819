"""The deployment whose state the release left in `stored/`.

| symbol | before the stop |
|---|---|
| A | realized variances, an announced split, a dividend, a correction, and a second close that is rejected |
| DIRTY | an unannounced 2-for-1, and on the last day a bad tick that the next price has yet to settle |
| ABROAD | holidays of its own, one of them on the last day |
| TICKED | intraday prices, which stop in mid-session |
| HIDDEN | no book of its own; an announced split and a correction |

The prices come in parts: `early` under the first config; `middle` and `last` under the second; and after the stop
`further`, `correction`, `final` and `hidden correction`.
"""

import gzip
import json
from pathlib import Path

from tests.support import FINISHED, in_process

RELEASE = "68092f9"
STORED = Path(__file__).parent / "stored"
PREFIX = "release"  # of the topics and the group; a daemon's state folder serves one journal topic
BEFORE_THE_STOP = ("early", "middle", "last")
PARTITIONS = range(3)
PARTICLES = 64

PORTFOLIOS = {
    "HELD": "holdings = { A = 3, DIRTY = 2, HIDDEN = -1 }",
    "WEIGHED": "weights = { TICKED = 0.5, ABROAD = 0.3, HIDDEN = 0.2 }\nvalue = 1000",
    "REMOVED": "holdings = { A = 1, HIDDEN = 1 }",
    "ADDED": "holdings = { A = 1, DIRTY = 1, ABROAD = 1 }",
    # HIDDEN has no book to catch up from, so this one never sees its early prices, nor the split among them.
    "PARTIAL": "holdings = { A = 1, HIDDEN = 2 }",
    "NEW": "holdings = { DIRTY = 1, TICKED = 1 }",
}
FIRST_PORTFOLIOS = ("HELD", "WEIGHED", "REMOVED")
LATER_PORTFOLIOS = ("HELD", "WEIGHED", "ADDED", "PARTIAL")


def config(portfolios=LATER_PORTFOLIOS, particles=PARTICLES, models="sv,rv,vector-ar,ewma"):
    lines = [
        f'models = "{models}"',
        'symbols = "A,DIRTY,ABROAD,TICKED"',
        f"particles = {particles}",
        "paths = 256",
        'horizons = "1"',
        'levels = "0.05"',
        "sbekk.draws = 32",
        *(f"[portfolio.{name}]\n{PORTFOLIOS[name]}" for name in portfolios),
    ]
    return "\n".join(lines) + "\n"


def stored(name):
    return json.loads(gzip.decompress((STORED / f"{name}.json.gz").read_bytes()))


def prices(*parts):
    known = stored("prices")
    return [message for part in parts for message in known[part]]


def unpack(name, folder):
    """A stored state folder."""
    for file in (STORED / name).rglob("*.gz"):
        target = folder / file.relative_to(STORED / name).with_suffix("")
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(gzip.decompress(file.read_bytes()))


def replay(folder, messages, settings, *flags):
    """The records, and what was said on standard error. No `--out` file, whose path the journal would keep."""
    source, file = folder / "prices.jsonl", folder / "replay.toml"
    source.write_text("".join(json.dumps(message) + "\n" for message in messages))
    file.write_text(settings)
    done = in_process("replay", source, "--config", file, "--workers", "1", "--out", "-", *flags, status=FINISHED)
    return [json.loads(line) for line in done.stdout.splitlines()], done.stderr
