"""A made-up firm, with books kept the way a broker keeps them. It shares no code with the engine."""

import json

import numpy as np

from tests.support import weekdays, write_csv

DAYS = 34
FIRST = 22  # statement
DATES = weekdays(DAYS)
UNITS = {"US": "USD", "USB": "USD", "DE": "EUR", "LN": "GBp", "JP": "JPY"}
FUTURES = {"BUND": ("EUR", 1000), "OIL": ("USD", 1000)}
RATES = {"EUR/USD": 1.1, "EURGBP=X": 0.85, "USDJPY": 140.0}


class Firm:
    """Draws prices in whole cents, corporate actions, halts and trades, and books each day's gain in dollars."""

    def __init__(self, seed, trades=True):
        self.trades = trades
        self.rng = np.random.default_rng(seed)
        self.units = dict(UNITS)
        self.closes = {name: {} for name in [*UNITS, *FUTURES, *RATES]}
        self.splits, self.dividends, self.conversions = {}, {}, {}  # by symbol and day
        self.expiry = int(self.rng.integers(FIRST + 3, DAYS + 3))  # of OIL, which falls through zero
        self.statements, self.gains, self.values = {}, {}, {}
        self._draw_prices()
        self._keep_books()

    def _draw_prices(self):
        rng = self.rng
        levels = {name: rng.uniform(40, 400) for name in UNITS} | {"BUND": 130.0, "OIL": 16.0} | RATES
        halted_until = dict.fromkeys(UNITS, 0)
        for day in range(DAYS):
            for name in list(levels):
                if name == "OIL":
                    levels[name] += rng.normal(0, 1) - 4 * (FIRST < day < FIRST + 6)
                else:
                    levels[name] *= np.exp(rng.normal(0, 0.004 if name in RATES else 0.012))
                if name in self.units and day < halted_until[name]:
                    continue
                if name in self.units and day > 12 and (day - 1) in self.closes[name]:
                    name = self._draw_event(name, day, levels, halted_until)
                if name and (name != "OIL" or day <= self.expiry):
                    self.closes[name][day] = round(float(levels[name]), 4 if name in RATES else 2)

    def _draw_event(self, name, day, levels, halted_until):
        """Returns the symbol that has today's price, if any has."""
        rng = self.rng
        kind = rng.choice(
            ["none", "split", "dividend", "rename", "spin-off", "halt"], p=[0.75, 0.05, 0.1, 0.03, 0.03, 0.04]
        )
        if kind == "split":
            ratio = float(rng.choice([2, 3, 1.5, 1.25] if levels[name] > 100 else [0.5, 0.1, 2]))
            self.splits[name, day] = ratio
            levels[name] /= ratio
        elif kind == "dividend":
            self.dividends[name, day] = round(float(levels[name]) * rng.uniform(0.004, 0.03), 2)
            levels[name] -= self.dividends[name, day]
        elif kind == "halt" and day < DAYS - 4:
            halted_until[name] = day + rng.integers(1, 4)
            return None
        elif kind in ("rename", "spin-off"):
            new = f"{name}{day}"
            ratio = float(rng.choice([1, 0.5, 2]))
            share = 1 if kind == "rename" else rng.uniform(0.15, 0.5)
            self.conversions[name, day] = {new: ratio} | ({} if kind == "rename" else {name: 1})
            self.units[new], halted_until[new] = self.units[name], 0
            levels[new] = share * levels[name] / ratio
            levels[name] *= 1 - share
            self.closes[new] = {day: round(float(levels[new]), 2)}
            if kind == "rename":
                del levels[name]
                return None
        return name

    def price(self, name, day):
        return self.closes[name][max(own for own in self.closes[name] if own <= day)]

    def dollars(self, unit, day):
        euro = self.price("EUR/USD", day)
        pound = euro / self.price("EURGBP=X", day)
        return {"USD": 1, "EUR": euro, "GBP": pound, "GBp": pound / 100, "JPY": 1 / self.price("USDJPY", day)}[unit]

    def _paid_for(self, held, day):
        """The worth of the stocks and the cash."""
        total = sum(count * self.dollars(name[5:], day) for name, count in held.items() if name.startswith("cash:"))
        stocks = {name: count for name, count in held.items() if name in self.units}
        return total + sum(
            count * self.price(name, day) * self.dollars(self.units[name], day) for name, count in stocks.items()
        )

    def _margin(self, held, day):
        total = 0.0
        for name, (unit, multiplier) in (FUTURES | {"USDJPY": ("JPY", 1)}).items():
            total += (
                held.get(name, 0)
                * multiplier
                * (self.price(name, day) - self.price(name, day - 1))
                * self.dollars(unit, day)
            )
        return total

    def _keep_books(self):
        held = {}
        for day in range(FIRST, DAYS):
            if day > FIRST:
                gain = self._margin(held, day) - self._paid_for(held, day - 1)
                for name, count in list(held.items()):
                    if into := self.conversions.get((name, day)):
                        held |= {name: 0} | {new: count * ratio for new, ratio in into.items()}
                    if (name, day) in self.splits:
                        held[name] *= self.splits[name, day]
                    if (name, day) in self.dividends:
                        gain += held[name] * self.dividends[name, day] * self.dollars(self.units[name], day)
                self.gains[DATES[day]] = gain + self._paid_for(held, day)
            if day >= self.expiry:
                held.pop("OIL", None)
            is_traded = day == FIRST or (self.trades and self.rng.random() < 0.4)
            if is_traded:
                self._trade(held, day)
            if is_traded or not self.trades:
                self.statements[day] = {name: count for name, count in held.items() if count}
            self.values[DATES[day]] = self._paid_for(held, day)

    def _trade(self, held, day):
        rng = self.rng
        names = [name for name in [*self.units, "BUND", "OIL", "USDJPY"] if day in self.closes[name]]
        for name in [*names, "cash:USD", "cash:EUR", "cash:GBP"]:
            if (day == FIRST or rng.random() < 0.25) and (name != "OIL" or day < self.expiry):
                scale = 9 if name in FUTURES else 9000 if name in self.units else 900_000
                held[name] = int(rng.integers(-scale, scale)) * int(rng.random() < 0.85)

    def positions(self, folder, days):
        rows = [
            {"date": DATES[day], "portfolio": "FIRM", "symbol": name, "quantity": count} | self._terms(name)
            for day in days
            for name, count in self.statements.get(day, {}).items()
        ]
        return ["--positions", write_csv(folder / "positions.csv", rows)] if rows else []

    def _terms(self, name):
        if name in FUTURES:
            expiry = weekdays(DAYS + 3)[self.expiry] if name == "OIL" else ""
            return {"currency": FUTURES[name][0], "multiplier": FUTURES[name][1], "expiry": expiry}
        return {"currency": self.units.get(name, ""), "multiplier": "", "expiry": ""}

    def messages(self, folder, days):
        """The file of `becomes`, if there are any."""
        events = [(name, day, into) for (name, day), into in self.conversions.items() if day in days]
        lines = [json.dumps({"symbol": name, "date": DATES[day], "becomes": into}) + "\n" for name, day, into in events]
        (folder / "events.jsonl").write_text("".join(lines))
        return [folder / "events.jsonl"] * bool(lines)

    def as_traded(self, folder, days, names=None, with_splits=True):
        rows = [
            {"date": DATES[day], "symbol": name, "close": self.closes[name][day]}
            | {
                "dividend": self.dividends.get((name, day), ""),
                "split": self.splits.get((name, day), "") if with_splits else "",
            }
            for day in days
            for name in names or self.closes
            if day in self.closes[name]
        ]
        return [write_csv(folder / "traded.csv", rows)]

    def downloaded(self, folder, days, both_closes):
        """A file for each stock, adjusted up to the last of these days as Yahoo does it; and one of the others."""
        files = self.as_traded(folder, days, [*FUTURES, *RATES])
        for name in self.units:
            own = [day for day in self.closes[name] if day <= days[-1]]
            rows, shares, factor = [], 1.0, 1.0
            for day, before in reversed(list(zip(own, [None, *own], strict=False))):
                close, split, paid = (
                    self.closes[name][day] / shares,
                    self.splits.get((name, day), 0),
                    self.dividends.get((name, day), 0),
                )
                prices = (
                    {"Close": f"{close:.7f}", "Adj Close": f"{close * factor:.7f}"}
                    if both_closes
                    else {"Close": f"{close * factor:.7f}"}
                )
                if day in days:
                    rows.insert(
                        0, {"Date": DATES[day], **prices, "Dividends": f"{paid / shares:.8f}", "Stock Splits": split}
                    )
                factor *= 1 - paid / self.closes[name][before] if paid else 1
                shares *= split or 1
            files += [write_csv(folder / f"{name}.csv", rows)] if rows else []
        return files
