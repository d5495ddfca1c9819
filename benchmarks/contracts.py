"""The VaR of options, futures in a chain and bonds through `replay`, against historical simulation."""

import sys
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import optimize, special

from benchmarks.common import data, publish, records_in, scratch, table, timed_command

LEVEL = 0.01
PEER_DAYS = 500


def black(spot, strike, years, volatility, sign, rate=0.0):
    spread = volatility * np.sqrt(years)
    d1 = (np.log(spot / strike) + rate * years) / spread + spread / 2
    return sign * (spot * special.ndtr(sign * d1) - strike * np.exp(-rate * years) * special.ndtr(sign * (d1 - spread)))


def wide(name, column="close"):
    return pd.read_csv(data(name), parse_dates=["date"]).pivot(index="date", columns="symbol", values=column)


class Trial:
    """Prices, terms and positions for `replay`; and by book and date, the peer's VaR and the next day's gain."""

    def __init__(self, config=""):
        self.config = config
        self.prices = {}
        self.terms = {}
        self.positions = []
        self.days = defaultdict(dict)

    def describe(self, symbol, **terms):
        self.terms[symbol] = terms

    def add_prices(self, symbol, closes):
        self.prices |= {(date, symbol): close for date, close in closes.dropna().items()}

    def hold(self, book, date, held, scenario_gains, gain):
        self.positions += [(date, book, symbol, quantity) for symbol, quantity in held.items()]
        self.days[book][f"{date:%Y-%m-%d}"] = (-np.quantile(scenario_gains, LEVEL), gain)

    def replayed(self):
        """By book: (days, 3) of our VaR, the peer's and the loss. No day may lack a VaR."""
        with scratch() as folder:
            prices = pd.Series(self.prices, name="close").rename_axis(["date", "symbol"]).sort_index()
            prices.to_csv(folder / "prices.csv")
            positions = pd.DataFrame(self.positions, columns=["date", "portfolio", "symbol", "quantity"])
            positions.to_csv(folder / "positions.csv", index=False)
            entries = (
                f'[instrument."{symbol}"]\n' + "".join(f"{key} = {value}\n" for key, value in terms.items())
                for symbol, terms in self.terms.items()
            )
            (folder / "config.toml").write_text(self.config + "".join(entries))
            flags = ["--positions", folder / "positions.csv", "--config", folder / "config.toml", "--horizons", "1"]
            timed_command("replay", folder / "prices.csv", *flags, "--portfolios-only", "--out", folder / "out.jsonl")
            found = defaultdict(list)
            for record in records_in(folder / "out.jsonl"):
                if peer := self.days[record["book"]].get(record["date"]):
                    var = record["models"]["pool"]["forecast"]["1"]["var_money"][repr(LEVEL)]
                    found[record["book"]].append((var, peer[0], -peer[1]))
        assert all(len(found[book]) == len(days) for book, days in self.days.items())
        return {book: np.array(own) for book, own in found.items()}


def made_options(stocks=None, every=21):
    """Three-month options, struck again every so many days, and priced from the stock's implied volatility."""
    name = "stock_implied_vol_2010_2016.csv.gz"
    spots, volatilities = wide(name, "adj_close"), wide(name, "iv_3m_atm")
    trial = Trial()
    for stock in stocks or spots:
        both = pd.concat([spots[stock], volatilities[stock]], axis=1).dropna()
        dates, (spot, volatility) = both.index, both.to_numpy().T
        trial.add_prices(stock, spots[stock])
        trial.add_prices(f"{stock}-IV", 100 * volatilities[stock])
        trial.terms[stock] = {"volatility": f'"{stock}-IV"'}
        first = dates.searchsorted("2012-01-01")
        for t in range(first, len(dates) - 1):
            if (t - first) % every == 0:
                expiry = dates[t] + pd.Timedelta(days=91)
                shapes = {"C": (1, 1.0), "P": (-1, 1.0), "P90": (-1, 0.9), "C110": (1, 1.1)}
                legs = {key: (f"{stock}-{key}-{t}", sign, share * spot[t]) for key, (sign, share) in shapes.items()}
            years = np.array([(expiry - date).days / 365 for date in dates[t : t + 2]])
            past = slice(max(t - PEER_DAYS, 0), t + 1)
            moved = spot[t] * np.exp(np.diff(np.log(spot[past])))
            moved_volatility = volatility[t] * np.exp(np.diff(np.log(volatility[past])))
            gains = {"S": (stock, moved - spot[t], spot[t + 1] - spot[t])}
            for key, (symbol, sign, strike) in legs.items():
                now, later = black(spot[t : t + 2], strike, years, volatility[t : t + 2], sign)
                trial.prices |= {(dates[t], symbol): now, (dates[t + 1], symbol): later}
                right = '"call"' if sign > 0 else '"put"'
                trial.describe(symbol, underlying=f'"{stock}"', expiry=expiry.date(), strike=strike, right=right)
                gains[key] = (symbol, black(moved, strike, years[1], moved_volatility, sign) - now, later - now)
            books = {
                "short straddle": {"C": -1, "P": -1},
                "long straddle": {"C": 1, "P": 1},
                "short put at 90%": {"P90": -1},
                "collar": {"S": 1, "P90": 1, "C110": -1},
            }
            hold_all(trial, dates[t], {f"{kind} #{stock}": own for kind, own in books.items()}, gains, 1e4 / spot[t])
    return trial


def hold_all(trial, date, books, gains, size=1.0):
    """`gains` has each leg's symbol, its gains in the peer's scenarios, and its true one."""
    for book, held in books.items():
        scenarios, true = (size * sum(own * gains[key][part] for key, own in held.items()) for part in (1, 2))
        trial.hold(book, date, {gains[key][0]: size * own for key, own in held.items()}, scenarios, true)


def real_options(with_vix=True):
    """Each day's call nearest the money, with 20 to 110 days left. The index's missing days follow SPY."""
    calls = pd.read_csv(data("index_calls_2007_2010.csv.gz"), parse_dates=["date", "expiry"])
    calls["symbol"] = "OEX-" + calls.expiry.dt.strftime("%y%m%d-") + calls.strike.astype(str)
    market = wide("spy_vix_2000_2022.csv.gz")["2004":"2010"].dropna()
    index = (calls.groupby("date").underlying.first() / market.SPY).reindex(market.index).ffill().bfill() * market.SPY
    trial = Trial()
    trial.add_prices("OEX", index)
    trial.add_prices("VIX", market["^VIX"])
    trial.terms["OEX"] = {"volatility": '"VIX"'} if with_vix else {}
    trial.prices |= calls.set_index(["date", "symbol"]).price.to_dict()
    for row in calls.drop_duplicates("symbol").itertuples():
        trial.describe(row.symbol, underlying='"OEX"', expiry=row.expiry.date(), strike=row.strike, right='"call"')
    moves = np.log(market).diff()
    by_date = dict(iter(calls.groupby("date")))
    for date, later in pairwise(market.index):
        if date not in by_date or later not in by_date:
            continue
        day = by_date[date].merge(by_date[later][["symbol", "price"]], on="symbol", suffixes=("", "_later"))
        day = day[(day.expiry - date).dt.days.between(20, 110) & (day.suspect == 0) & (day.stale == 0)]
        day = day[day.expiry == day.expiry.min()]
        if len(day) < 2:
            continue
        near = day.loc[(day.strike - index[date]).abs().idxmin()]
        far = day[day.strike > near.strike]
        if not len(far):
            continue
        past = moves[:date][-PEER_DAYS:]
        moved = index[date] * np.exp(past.SPY.to_numpy())
        gains = {"S": ("OEX", moved - index[date], index[later] - index[date])}
        for key, call in (("far", far.loc[(far.strike - 1.03 * index[date]).abs().idxmin()]), ("near", near)):
            years = [(call.expiry - own).days / 365 for own in (date, later)]

            def price(spot, volatility, left=years[0], call=call):
                return black(spot, call.strike, left, volatility, 1, call.rate_pct / 100)

            volatility = optimize.brentq(
                lambda own, call=call, date=date: price(index[date], own) - call.price, 1e-3, 5
            )
            scenarios = price(moved, volatility * np.exp(past["^VIX"].to_numpy()), years[1]) - call.price
            gains[key] = (call.symbol, scenarios, call.price_later - call.price)
            delta = (price(index[date] * 1.0001, volatility) - call.price) / (index[date] * 1e-4)
        books = {
            "short": {"near": -1},
            "long": {"near": 1},
            "short, hedged": {"near": -1, "S": delta},
            "long, hedged": {"near": 1, "S": -delta},
            "spread": {"near": 1, "far": -1},
        }
        hold_all(trial, date, books, gains, 100)
    return trial


def crude_oil():
    """Rolled three sessions before the first contract expires."""
    rows = pd.read_csv(data("wti_futures_2007_2020.csv.gz"), parse_dates=["date", "expiry"])
    closes = rows.pivot(index="date", columns="symbol", values="close")
    expiries = rows.groupby("symbol").expiry.first().sort_values()
    trial = Trial()
    for symbol, expiry in expiries.items():
        trial.add_prices(symbol, closes[symbol])
        trial.describe(symbol, underlying='"CL"', expiry=expiry.date(), multiplier=1000)
    dates, prices = closes.index, closes[expiries.index].to_numpy()
    held = expiries.searchsorted(dates[np.minimum(np.arange(len(dates)) + 3, len(dates) - 1)], "right")
    days = np.arange(len(dates) - 1)
    returns = {place: prices[days + 1, held[:-1] + place] / prices[days, held[:-1] + place] - 1 for place in (0, 1, 5)}
    books = {
        "long, first": {0: 1},
        "short, first": {0: -1},
        "long, sixth": {5: 1},
        "first less second": {0: 1, 1: -1},
        "second less first": {0: -1, 1: 1},
        "second less sixth": {1: 1, 5: -1},
    }
    for t in range(dates.searchsorted("2008-01-01"), len(dates) - 1):
        gains = {}
        for place, own in returns.items():
            now = 1000 * prices[t, held[t] + place]
            gains[place] = (expiries.index[held[t] + place], now * own[max(t - PEER_DAYS, 0) : t], now * own[t])
        hold_all(trial, dates[t], books, gains)
    return trial


def discounts(tenors, yields):
    """(days, 61): for each half year, from par yields (days, tenors) that are straight between tenors."""
    halves = np.arange(1, 61) / 2
    coupons = np.array([np.interp(halves, tenors[np.isfinite(own)], own[np.isfinite(own)]) for own in yields]) / 200
    factors = np.ones((len(yields), 61))
    for k in range(60):
        factors[:, k + 1] = (1 - coupons[:, k] * factors[:, 1 : k + 1].sum(axis=1)) / (1 + coupons[:, k])
    return factors


def treasuries(first="2005"):
    """A new issue each quarter, first priced on the day that it is bought, and always from the curve."""
    curve = wide("treasury_curve_2000_2019.csv.gz").dropna(how="all")
    years = {symbol: int(symbol[3:-1]) / (12 if symbol[-1] == "M" else 1) for symbol in curve}
    curve = curve[sorted(years, key=years.get)]
    trial = Trial("[curve.USD]\n" + "".join(f'{symbol[3:]} = "{symbol}"\n' for symbol in curve))
    for symbol in curve:
        trial.add_prices(symbol, curve[symbol])
    dates = curve.index
    logs = np.log(discounts(np.array([years[symbol] for symbol in curve]), curve.to_numpy()))
    issued = None
    for t in range(dates.searchsorted(first), len(dates) - 1):
        if issued is None or dates[t] >= issued + pd.DateOffset(months=3):
            issued = dates[t].replace(day=min(dates[t].day, 27))
            coupons = {term: round(8 * curve[f"UST{min(term, 20)}Y"].iloc[t]) / 8 for term in (2, 10, 30)}
        period = (issued + pd.DateOffset(months=6) - issued).days
        gains = {}
        for term, coupon in coupons.items():
            symbol = f"T{term}-{issued:%Y%m}"
            trial.describe(symbol, coupon=coupon, maturity=(issued + pd.DateOffset(years=term)).date())
            flows = np.r_[np.full(2 * term - 1, coupon / 2), 100 + coupon / 2]
            gone = [(date - issued).days / period for date in dates[t : t + 2]]

            def worth(own, part, flows=flows):
                return np.exp(part * own[..., : len(flows)] + (1 - part) * own[..., 1 : len(flows) + 1]) @ flows

            now, later = worth(logs[t], gone[0]), worth(logs[t + 1], gone[1])
            for date, dirty, part in zip(dates[t : t + 2], (now, later), gone, strict=True):
                trial.prices[date, symbol] = round(dirty - part * coupon / 2, 6)
            moved = logs[t] + np.diff(logs[t - PEER_DAYS : t + 1], axis=0)
            gains[term] = (symbol, (worth(moved, gone[1]) - now) / 100, (later - now) / 100)
        books = {"long 30 years": {30: 1}, "long 10 years": {10: 1}, "steepener, 2 to 10 years": {2: 4.4, 10: -1}}
        hold_all(trial, dates[t], books, gains, 1e6)
    return trial


def tick_loss(losses, var):
    return np.mean((losses - var) * ((losses > var) - LEVEL))


def rows_of(name, trial):
    kinds = defaultdict(list)
    for book, days in trial.replayed().items():
        kinds[book.partition(" #")[0]].append(days.T)
    for kind, books in kinds.items():
        ours, peers, losses = np.concatenate(books, axis=1)
        ratio = np.mean([tick_loss(own[2], own[0]) / tick_loss(own[2], own[1]) for own in books])
        yield [
            name,
            kind,
            f"{len(ours):,}",
            f"{np.mean(losses > ours):.2%}",
            f"{np.mean(losses > peers):.2%}",
            f"{ratio:.2f}",
        ]


TRIALS = {
    "options on six stocks, made prices": made_options,
    "index calls, real prices": real_options,
    "crude oil futures": crude_oil,
    "Treasuries": treasuries,
}

if __name__ == "__main__":
    chosen = {name: own for name, own in TRIALS.items() if own.__name__ in sys.argv[1:]} or TRIALS
    rows = [row for name, trial in chosen.items() for row in rows_of(name, trial())]
    headings = ["data", "book", "days", "breaches of 1% VaR", "of the peer's", "tick loss over the peer's"]
    publish("contracts" if chosen is TRIALS else "some contracts", table(headings, rows))
