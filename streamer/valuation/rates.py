"""Which series turn one currency into another."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from streamer.currencies import Pair, pair_in
from streamer.instruments import RiskFactor

_MOST_STEPS = 3
PIVOTS = ("USD", "EUR")  # preferred, in this order
Route = tuple[RiskFactor, ...]


class ExchangeRates:
    """Finds the route that can value a book from the earliest day, and among those the shortest.

    So a rate whose prices begin later never replaces one that has been used.
    """

    def __init__(self, named: Mapping[str, str], starts: Mapping[str, int], needed_from: int) -> None:
        """`named` gives symbols by pair, and outranks the others. `starts` has the first day of each series."""
        pairs = {symbol: pair for symbol in sorted(starts) if (pair := pair_in(symbol))}
        own = {symbol: Pair(pair[:3], pair[3:]) for pair, symbol in named.items()}
        taken = set(map(frozenset, own.values()))
        self._starts = {symbol: max(start, needed_from) for symbol, start in starts.items()} | dict.fromkeys(own, 0)
        self._steps: dict[str, list[tuple[str, RiskFactor]]] = defaultdict(list)
        for symbol, pair in ({s: pair for s, pair in pairs.items() if frozenset(pair) not in taken} | own).items():
            self._steps[pair.base].append((pair.quote, RiskFactor(symbol)))
            self._steps[pair.quote].append((pair.base, RiskFactor(symbol, inverted=True)))
        self._routes: dict[Pair, Route] = {}

    def route(self, currency: str, base: str) -> Route:
        """The product of its rates is so much of `base` for one of `currency`. With none, it names the plain pair."""
        if (pair := Pair(currency, base)) not in self._routes:
            found = min(self._paths([currency], (), base), key=self._merit, default=None)
            self._routes[pair] = found[1] if found else (RiskFactor(currency + base),)
        return self._routes[pair]

    def _paths(self, through: list[str], route: Route, base: str) -> Iterator[tuple[list[str], Route]]:
        if through[-1] == base:
            yield through, route
        elif len(route) < _MOST_STEPS:
            for currency, factor in self._steps[through[-1]]:
                if currency not in through:
                    yield from self._paths([*through, currency], (*route, factor), base)

    def _merit(self, path: tuple[list[str], Route]) -> tuple[int, int, list[int], list[bool], Route]:
        through, route = path
        start = max((self._starts[factor.symbol] for factor in route), default=0)
        pivots = [(*PIVOTS, currency).index(currency) for currency in through]
        return start, len(route), pivots, [factor.inverted for factor in route], route
