"""`volstream sample`: the demo's prices and positions, as the files that a user would have."""

from itertools import groupby
from pathlib import Path

from streamer.cli import demo_desk
from streamer.cli.terminal import tell, write_file
from streamer.errors import UserError, writing_to
from streamer.market import ecb


def _prices() -> list[str]:
    days = groupby(ecb.zloty_rates(), lambda price: price.date)
    rows = (",".join([str(date), *(str(price.close) for price in prices)]) for date, prices in days)
    return [",".join(["date", *ecb.SYMBOLS]), *rows]


def _positions() -> list[str]:
    held = ((message, *position) for message in demo_desk.positions() for position in message.positions.items())
    rows = (f"{message.date},{message.portfolio},{symbol},{quantity:.0f}" for message, symbol, quantity in held)
    return ["date,portfolio,symbol,quantity", *rows]


def write_sample(folder: Path) -> None:
    files = {folder / "prices.csv": _prices(), folder / "positions.csv": _positions()}
    contents = {path: "".join(f"{line}\n" for line in lines).encode() for path, lines in files.items()}
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            if path.exists() and path.read_bytes() != content:
                raise UserError(f"{path} exists, and is not the sample; name another folder, as in `sample tutorial`")
    for path, content in contents.items():
        write_file(path, content)
    tell("The prices are the European Central Bank's reference rates, in zloty. The positions are made up.")
