"""Known prices, written in a random layout. `python -m tests.market.layouts N` tries N seeds."""

import csv
import datetime as dt
import io
import json
import random
import re
import sys
import tempfile
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path

import openpyxl
import xlwt

from streamer.errors import UserError
from streamer.market.files.reader import read_prices
from streamer.settings import Settings
from tests.support import weekdays

PARTS = ("open", "high", "low", "close", "volume")
# A date, the parts, and the code page of a file in that language.
HEADINGS = [
    ("Date Open High Low Close Volume", "utf-8"),
    ("日期 开盘 最高 最低 收盘 成交量", "gbk"),
    ("日付 始値 高値 安値 終値 出来高", "cp932"),
    ("날짜 시가 고가 저가 종가 거래량", "cp949"),
    ("t o h l c v", "utf-8"),
    ("Date O H L C V", "utf-16"),
    ("Dátum Nyitó Felső Alsó Záró Forgalom", "utf-8-sig"),  # not known
    ("ngày mở cao thấp đóng lượng", "utf-8"),
]
DATES = {
    "%Y-%m-%d": None,
    "%Y%m%d": None,
    "%d-%b-%Y": None,
    "%m/%d/%Y": "mdy",
    "%d/%m/%Y": "dmy",
    "%d.%m.%Y": "dmy",
    "%Y-%m-%d 16:00:00 America/New_York": None,
}
NAMES = [
    ["AAA", "BBB", "CCC"],
    ["EUR1", "USD1", "JPY100"],
    ["10107", "14593", "90001"],
    ["A US Equity", "B LN Equity", "C Index"],
]


@dataclass
class Case:
    """A file, its true closes, and the true answer to each flag that a refusal may name."""

    path: Path
    closes: dict = field(default_factory=dict)
    answers: dict = field(default_factory=dict)


class Writer:
    def __init__(self, seed, folder):
        self.random = rng = random.Random(seed)
        self.folder, self.case = folder, Case(folder)
        headings, self.encoding = rng.choice(HEADINGS)
        self.date, *parts = headings.split()
        self.heading = dict(zip(PARTS, parts, strict=True))
        self.parts = rng.choice([["close"], list(PARTS), list(PARTS[:4]), rng.sample(PARTS, 5)])
        self.style = rng.choice(list(DATES))
        self.start = dt.date(rng.choice([1962, 1969, 1972, 1999, 2024]), rng.randint(1, 12), rng.randint(1, 28))
        self.days, self.newest_first = rng.choice([5, 15, 40]), rng.random() < 0.3
        self.names = rng.choice(NAMES)[: rng.randint(2, 3)]
        self.case.answers = {
            "--date-order": {"date_order": DATES[self.style]},
            "--encoding": {"encoding": self.encoding},
        }

    def bars(self, symbol, shift=0):
        rng, rows, close = self.random, [], self.random.uniform(20, 900)
        for day in weekdays(self.days, self.start + dt.timedelta(shift)):
            opening = close * (1 + rng.gauss(0, 0.003))
            close = opening * (1 + rng.gauss(0, 0.012))
            ends = max(opening, close) * rng.uniform(1, 1.01), min(opening, close) * rng.uniform(0.99, 1)
            numbers = [round(price, 2) for price in (opening, *ends, close)] + [rng.randint(10**3, 10**7)]
            rows.append({"date": dt.date.fromisoformat(day), **dict(zip(PARTS, numbers, strict=True))})
            if symbol:
                self.case.closes[symbol, day] = rows[-1]["close"]
        return rows[::-1] if self.newest_first else rows

    def dated(self, row):
        return format(row["date"], self.style)

    def cells(self, row):
        return [row[part] for part in self.parts]

    def price_column(self, before):
        self.case.answers["--column"] = {"column": str(before + self.parts.index("close") + 1)}

    def one_symbol(self):
        rng, rows = self.random, self.bars("X")
        self.price_column(1)
        if len(self.parts) == 1:
            self.date, self.heading = "Date", {"close": rng.choice(["Close", "Price", "X"])}
        header = [self.date, *map(self.heading.get, self.parts)]
        if self.date in ("Date", "t") and rng.random() < 0.4:
            unit = rng.choice([1, 1000])
            self.dated = lambda row: ((row["date"] - dt.date(1970, 1, 1)).days * 86400 + 52200) * unit
            return self.table([header, *([self.dated(row), *self.cells(row)] for row in rows)])
        above = rng.choice([[], [], [["Source", "made up"], ["Updated", "2024-04-01 14:30"], []], [["Decimals", 2]]])
        header = rng.choice([[header]] * 3 + [[]] * (not above))
        return self.table([*above, *header, *([self.dated(row), *self.cells(row)] for row in rows)])

    def long(self):
        rng = self.random
        label = rng.choice(["Symbol", "D0", "PERMNO", "series_key"])
        kind = [["Board"], ["MAIN"], ["ODD"]] if rng.random() < 0.3 else [[], [], []]
        rows = [[self.dated(row), name, *kind[1], *self.cells(row)] for name in self.names for row in self.bars(name)]
        rows += [[self.dated(row), self.names[0], *kind[2], *self.cells(row)] for row in self.bars(None)] * len(kind[2])
        if rng.random() < 0.5:
            rows.sort(key=lambda row: dt.datetime.strptime(row[0], self.style), reverse=self.newest_first)
        self.price_column(2 + len(kind[0]))
        self.case.answers |= {"--symbol-column": {"symbol_column": label}}
        self.case.answers |= {"--where": {"where": "Board=MAIN"}} if kind[0] else {}
        return self.table([[self.date, label, *kind[0], *map(self.heading.get, self.parts)], *rows])

    def melted(self):
        rng = self.random
        known = dict(zip(PARTS, rng.choice(HEADINGS[:4])[0].split()[1:], strict=True))
        self.encoding = "utf-8"
        rows = [
            [self.dated(row), name, known[part], row[part]]
            for name in self.names
            for row in self.bars(name)
            for part in self.parts
        ]
        if rng.random() < 0.5:
            rows.sort(key=lambda row: row[2])
        return self.table([["date", "ticker", rng.choice(["field", "variable", "name"]), "value"], *rows])

    def wide(self):
        names = [name for name in self.names if not name.isdecimal()] or ["AAA", "BBB"]
        rows = [
            [self.dated(own[0]), *(row["close"] for row in own)] for own in zip(*map(self.bars, names), strict=True)
        ]
        self.case.answers["--column"] = {"column": "*"}
        short = self.random.random() < 0.4
        return self.table([[*["Date"] * (not short), *names], *rows], only_text=short)

    def pairs(self):
        rng, names = self.random, [name.replace("1", "Q") for name in self.names]
        style, blocks = rng.choice(["above", "over the dates", "pandas", "beside", "joined"]), []
        parts = rng.choice([["close"], ["open", "close"]]) if style == "above" else ["close"]
        for k, name in enumerate(names):
            name = f"Z{name}" if name[0].isdecimal() else name
            rows = [
                [self.dated(row), *(row[part] for part in parts)] for row in self.bars(name, shift=rng.randint(0, 9))
            ]
            headers = {
                "above": [[name], ["Date", *("PX_OPEN" if part == "open" else "PX_LAST" for part in parts)]],
                "over the dates": [[name]],
                "pandas": [[f"Date.{k}" if k else "Date", name]],
                "joined": [[f"{name} Date", f"{name} Close"]],
            }
            beside = [[name * (not line), *row] for line, row in enumerate(rows)]
            blocks.append(beside if style == "beside" else headers[style] + rows)
        width = len(blocks[0][-1]) + rng.randint(0, 1)
        lines = zip_longest(*blocks, fillvalue=[])
        return self.table([[cell for row in line for cell in [*row, *[""] * width][:width]] for line in lines])

    def nested(self):
        rng, rows = self.random, self.bars("X")
        names = rng.choice([dict(zip(PARTS, PARTS, strict=True)), dict(zip(PARTS, "ohlcv", strict=True))])
        date = "date" if names["close"] == "close" else "t"
        objects = [{date: self.dated(row)} | {names[part]: row[part] for part in self.parts} for row in rows]
        arrays = [list(own.values()) for own in objects]
        self.price_column(1)
        document = rng.choice(
            [
                {"status": "ok", "results": objects},
                {
                    "meta": {"symbol": "X"},
                    "series": {own[date]: {k: v for k, v in own.items() if k != date} for own in objects},
                },
                {"data": {"columns": list(objects[0]), "data": arrays}},
                {name: [own[name] for own in objects] for name in objects[0]},
                {"X": objects},
                [list(objects[0]), *arrays],
                arrays,
            ]
        )
        self.case.answers.pop("--encoding")
        return self.saved("json", json.dumps(document, indent=rng.choice([None, 1])).encode())

    def table(self, rows, only_text=False):
        rng, stream = self.random, io.BytesIO()
        kind = "csv" if only_text else rng.choice(["csv", "csv", "csv", "xlsx", "xls"])
        if kind == "csv":
            separator, text = rng.choice(",;\t"), io.StringIO()
            comma = separator == ";" and rng.random() < 0.7
            self.case.answers["--decimal"] = {"decimal": "comma" if comma else "point"}
            cells = [[str(c).replace(".", ",") if comma and isinstance(c, float) else c for c in row] for row in rows]
            csv.writer(text, delimiter=separator, lineterminator=rng.choice(["\n", "\r\n"])).writerows(cells)
            return self.saved(kind, text.getvalue().encode(self.encoding))
        book = openpyxl.Workbook() if kind == "xlsx" else xlwt.Workbook()
        sheet = book.active if kind == "xlsx" else book.add_sheet("Sheet1")
        for line, row in enumerate(rows):
            for column, cell in enumerate(row):
                sheet.cell(line + 1, column + 1, cell) if kind == "xlsx" else sheet.write(line, column, cell)
        book.save(stream)
        return self.saved(kind, stream.getvalue())

    def saved(self, ending, content):
        self.case.path = self.folder / f"X.{ending}"
        self.case.path.write_bytes(content)
        return self.case


def written(seed, folder):
    writer = Writer(seed, folder)
    layouts = [writer.one_symbol, writer.long, writer.melted, writer.wide, writer.pairs, writer.nested]
    return writer.random.choice(layouts)()


def try_layout(seed, folder):
    """Gives the flags that it took. Each refusal must name a new one, and the end must be exact."""
    case, flags = written(seed, folder), {}
    while True:
        try:
            messages = read_prices([case.path], Settings(**flags), lambda _: None)
            break
        except UserError as refusal:
            named = [case.answers.pop(flag) for flag in re.findall(r"--[a-z-]+", str(refusal)) if flag in case.answers]
            assert named, f"seed {seed}: {refusal}"
            flags |= {name: value for answer in named for name, value in answer.items()}
    found = [((message.symbol, str(message.date)), message.close) for message in messages]
    assert sorted(found) == sorted(case.closes.items()), f"seed {seed} is misread as {found[:2]}, with {flags}"
    return flags


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(int(sys.argv[1])):
            try:
                try_layout(number, Path(scratch))
            except AssertionError as fault:
                print(fault)
