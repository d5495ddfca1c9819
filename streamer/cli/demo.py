"""`volstream demo`."""

from pathlib import Path

from streamer.cli.replay import replay_messages
from streamer.cli.terminal import tell
from streamer.market import ecb
from streamer.settings import Portfolio, Settings


def run_demo(settings: Settings, out: Path | None) -> None:
    basket = Portfolio(holdings=dict.fromkeys(ecb.SYMBOLS, 1.0))
    settings = settings.model_copy(update={"portfolio": {"BASKET": basket}, "symbols": (), "state": None})
    tell(
        f"The euro, the pound, the dollar and one of each (BASKET) in zloty: ECB reference rates, {ecb.FIRST} to {ecb.LAST}."
    )
    replay_messages(ecb.zloty_rates(), settings, out)
