"""QuantLib's view of a table of options, for the benchmark and the tests of the pricers."""

import numpy as np
import QuantLib as ql

TODAY = ql.Date(15, 1, 2020)
DAY = 1 / 365


class PeerOption:
    """A column of a table of options. Its spot and its volatility are quotes, which can be set again."""

    def __init__(self, column, volatility, engine):
        sign, spot, strike, years, rate, payout, is_american = map(float, column)
        ql.Settings.instance().evaluationDate = TODAY
        count = ql.Actual365Fixed()
        self.spot = ql.SimpleQuote(spot)
        self.volatility = ql.SimpleQuote(float(volatility))
        surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), ql.QuoteHandle(self.volatility), count)
        self.process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(self.spot),
            ql.YieldTermStructureHandle(ql.FlatForward(TODAY, payout, count)),
            ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, count)),
            ql.BlackVolTermStructureHandle(surface),
        )
        expiry = TODAY + round(years / DAY)
        exercise = ql.AmericanExercise(TODAY, expiry) if is_american else ql.EuropeanExercise(expiry)
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if sign > 0 else ql.Option.Put, strike)
        self.option = ql.VanillaOption(payoff, exercise)
        self.option.setPricingEngine(engine(self.process))


def peer_options(table, volatilities, engine):
    return [PeerOption(column, own, engine) for column, own in zip(table.T, volatilities, strict=True)]


def peer_prices(table, volatilities, engine):
    return np.array([peer.option.NPV() for peer in peer_options(table, volatilities, engine)])
