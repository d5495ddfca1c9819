"""Known holdings and known trades, written in random layouts."""

import csv
import datetime as dt
import io
import random

import openpyxl

DATE = dt.date(2023, 3, 10)
HEADINGS = {
    "date": ["Date", "As of", "Datum", "Report Date"],
    "trade_date": ["Trade Date", "Date", "Datum", "Activity Date", "Handelstag"],
    "symbol": ["Symbol", "Ticker", "Symbol/CUSIP", "Stock Ticker", "Instrument", "Our key"],
    "name": ["Name", "Description", "Produit", "Security Name"],
    "quantity": ["Quantity", "Qty.", "Shares Held", "No. of shares", "Anzahl", "Quantité", "Held"],
    "price": ["Price", "Last Price ($)", "Kurs", "Price USD"],
    "trade_price": ["Price", "T. Price", "Koers", "Price / share"],
    "value": ["Market Value", "Mkt Val", "Value (USD)", "Marktwert"],
    "action": ["Action", "Type", "Buy/Sell", "Transaction Type", "What"],
    "cost": ["Cost Basis", "Gain/Loss $", "Day Change %"],
    "fee": ["Commission", "Fees", "Kosten"],
}
WORDS = [
    ("Buy", "Sell"),
    ("BOT", "SLD"),
    ("Kauf", "Verkauf"),
    ("YOU BOUGHT", "YOU SOLD"),
    ("Market buy", "Market sell"),
]
SYMBOLS = ["ALFA", "BRK.B", "0700.HK", "NA", "TOT", "SUM", "CASY", "X", "VOD.L", "ALL"]
NAMES = ["Total Systems Inc", "First Cash Ltd", "Covered Call ETF", "Société Une", "Best Buy Co", "A, B & Sons"]


class Layout:
    """One draw of all the choices, with the flags that would settle what it leaves open."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.headings = {role: rng.choice(own) for role, own in HEADINGS.items()}
        self.separator = rng.choice(",,;\t")
        self.has_comma = self.separator != "," and rng.random() < 0.5
        self.is_grouped = rng.random() < 0.5
        self.minus = rng.choice(["-{}", "-{}", "({})", "{}-"])
        self.date_format, order = rng.choice(
            [("%Y-%m-%d", None), ("%m/%d/%Y", "mdy"), ("%d/%m/%Y", "dmy"), ("%d.%m.%Y", None), ("%b %d, %Y", None)]
        )
        self.is_workbook = rng.random() < 0.15
        columns = [f"{role}={self.headings[role]}" for role in ("symbol", "quantity")]
        self.remedies = {"--date-order": {"date_order": order}, "--columns": {"columns": columns}}
        self.remedies["--decimal"] = {"decimal": "comma" if self.has_comma else "point"}

    def maybe(self, chance=0.5):
        return self.rng.random() < chance

    def number(self, value, decimals=0):
        if self.is_workbook:
            return value
        text = f"{abs(value):{',' * self.is_grouped}.{decimals}f}"
        text = text.translate(str.maketrans(",.", ".,")) if self.has_comma else text
        return self.minus.format(text) if value < 0 else text

    def table(self, rows, roles, section=None):
        self.rng.shuffle(roles)
        lines = [[self.headings[role] for role in roles], *([row.get(role, "") for role in roles] for row in rows)]
        return (
            [[section, "Data" if index else "Header", *line] for index, line in enumerate(lines)] if section else lines
        )

    def save(self, folder, stem, rows):
        rows += [[], ["Prices are delayed, and may be wrong.\nAsk us, or your adviser, before you act."]] * self.maybe()
        if self.is_workbook:
            book = openpyxl.Workbook()
            book.active.append(["Prepared for our client"])
            sheet = book.create_sheet("Data")
            for row in rows:
                sheet.append(row)
            book.save(path := folder / f"{stem}.xlsx")
            return path
        text = io.StringIO()
        quoting = self.rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        ending = self.rng.choice(["\n", "\r\n"])
        csv.writer(text, delimiter=self.separator, quoting=quoting, lineterminator=ending).writerows(rows)
        (path := folder / f"{stem}.csv").write_bytes(
            text.getvalue().encode(self.rng.choice(["utf-8-sig", "utf-8", "utf-16"]))
        )
        return path

    def trade_rows(self):
        """With each trade as (date, symbol, quantity, price)."""
        rng = self.rng
        dates = [DATE - dt.timedelta(days) for days in sorted(rng.sample(range(60), rng.randint(3, 9)))]
        trades = [
            (date, symbol, rng.choice([1, 1, -1]) * rng.randint(1, 3000), rng.randint(100, 200_000) / 100)
            for date, symbol in zip(dates, rng.sample(SYMBOLS, len(dates)), strict=True)
        ]
        words = rng.choice([*WORDS, None])
        is_signed = words is None or self.maybe()
        rows = [
            {
                "trade_date": date.strftime(self.date_format),
                "symbol": symbol,
                "name": f"{rng.choice(NAMES)} {SYMBOLS.index(symbol)}",
                "action": words and words[quantity < 0],
                "quantity": self.number(quantity if is_signed else abs(quantity)),
                "trade_price": self.number(price, 2),
                "fee": self.number(1.5, 2),
            }
            for date, symbol, quantity, price in trades
        ]
        others = [rows[0] | {"action": "Dividend"}, {"trade_date": rows[0]["trade_date"], "action": "Interest"}]
        for other in others if words else ():
            if self.maybe():
                rows.insert(rng.randrange(len(rows)), other)
        roles = ["trade_date", "symbol", "quantity", "trade_price", *["action"] * bool(words)]
        return trades, rows, roles + [role for role in ("name", "fee") if self.maybe()]


def write_trades(folder, seed):
    layout = Layout(seed)
    trades, rows, roles = layout.trade_rows()
    titles = [["Transactions for account X-12"], []] * layout.maybe()
    table = layout.table(rows, roles, "Trades" if layout.maybe(0.2) else None)
    return layout.save(folder, "export", titles + table), trades, layout.remedies


def write_holdings(folder, seed):
    """With the quantities, and the date if the file gives one."""
    layout = Layout(seed)
    rng = layout.rng
    held = {
        symbol: rng.choice([1, 1, 1, -1]) * rng.randint(2, 3000) for symbol in rng.sample(SYMBOLS, rng.randint(1, 7))
    }
    dated_by = rng.choice(["column", "title", "footer", "name", None])
    date = DATE.strftime(layout.date_format)
    roles = ["symbol", "quantity", *["date"] * (dated_by == "column")]
    roles += [role for role in ("name", "price", "value", "cost") if layout.maybe()]
    if "value" in roles and "price" not in roles:  # beside an unknown heading, the values alone would be a fair reading
        layout.headings["quantity"] = "Shares"
        layout.remedies["--columns"]["columns"][1] = "quantity=Shares"
    rows = []
    total = 0
    for symbol, quantity in held.items():
        price = rng.randint(200, 200_000) / 100
        name = f"{rng.choice(NAMES)} {SYMBOLS.index(symbol)}"
        total += quantity * price
        for lot in [1, quantity - 1] if layout.maybe(0.2) else [quantity]:
            figures = {"quantity": layout.number(lot), "price": layout.number(price, 2), "cost": layout.number(7.25, 2)}
            rows.append(
                {"date": date, "symbol": symbol, "name": name, "value": layout.number(lot * price, 2)} | figures
            )
    if "value" in roles and layout.maybe():
        label = rng.choice(["Cash", "Cash & Cash Investments", "CASH"])
        rows.append(
            {"date": date, "symbol": label, "quantity": rng.choice(["", "--"]), "value": layout.number(250.5, 2)}
        )
        held["cash:USD"] = 250.5
        total += 250.5
    if "value" in roles and layout.maybe():
        rows.append({"symbol": rng.choice(["Total", "Account Total", "Gesamt"]), "value": layout.number(total, 2)})
    has_sections = layout.maybe(0.2)
    parts = [layout.table(rows, roles, "Open Positions" if has_sections else None)]
    if layout.maybe(0.3):
        parts.insert(rng.randint(0, 1), layout.table(*layout.trade_rows()[1:], "Trades" if has_sections else None))
    titles = [["Made-up Fund"], ["Inception Date", "Jul 10, 2001"]] * layout.maybe()
    titles += [rng.choice([["Holdings as of", date], [f"Positions as of 04:00 PM ET, {date}"]]), []] * (
        dated_by == "title"
    )
    lines = titles + [line for part in parts for line in [*part, *[[]] * (not has_sections)]]
    lines += [[f"Downloaded {date}"]] * (dated_by == "footer")
    path = layout.save(folder, "export" + f"_{DATE:%Y%m%d}" * (dated_by == "name"), lines)
    return path, held, dated_by and DATE, layout.remedies
