"""Prometheus metrics. A book's gauges are read from the latest records at each scrape, so they vanish with the book."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)

from streamer.market.steps import LONGEST_DAYS
from streamer.published.alerts import ALERT_TYPES
from streamer.published.live import LiveUpdate
from streamer.published.summaries import Money, Overview, or_none
from streamer.web.latest import BookView, Latest
from streamer.workers.jobs import Result

MOST_BOOKS = 2000  # with series of their own; the rest are only counted
_DAY_SECONDS = 86400
Sample = tuple[str, tuple[str, ...], float | None]  # a gauge, its labels after the book, and its value
_GAUGES = {
    "var_ratio": (
        "The pool's Value-at-Risk, as a share of the book's value, or its gross if it trades.",
        ("horizon", "level"),
    ),
    "expected_shortfall_ratio": (
        "The pool's expected shortfall, as a share of the book's value, or its gross if it trades.",
        ("horizon", "level"),
    ),
    "var_points": ("The pool's Value-at-Risk for a book in points, as a fall in its own units.", ("horizon", "level")),
    "expected_shortfall_points": (
        "The pool's expected shortfall for a book in points, as a fall in its own units.",
        ("horizon", "level"),
    ),
    "var_money": ("The pool's Value-at-Risk for a portfolio, in money.", ("horizon", "level")),
    "expected_shortfall_money": ("The pool's expected shortfall for a portfolio, in money.", ("horizon", "level")),
    "gross_money": ("The sum of a portfolio's positions, long and short alike.", ()),
    "pnl_money": ("A portfolio's gain in its last step.", ()),
    "currency_info": ("The currency of a portfolio's money, where one is set.", ("currency",)),
    "var_limit_money": ("The limit on a portfolio's VaR for the next step, at the lowest level.", ()),
    "var_limit_used_ratio": ("That VaR as a share of its limit.", ()),
    "stale_gross_ratio": ("Share of a portfolio's gross that is valued at an earlier day's price.", ()),
    "unpriced_positions": ("A portfolio's positions that have never had a price, and are in no other figure.", ()),
    "live_return_ratio": ("The log return since the last close, or the gain over the gross if the book trades.", ()),
    "live_change_points": ("The move since the last close, of a book in points.", ()),
    "live_pnl_money": ("A portfolio's gain since the last close.", ()),
    "live_var_used_ratio": ("The loss since the last close over that night's VaR at the lowest level.", ()),
    "live_var_ratio": ("Value-at-Risk `until` the close, or for the next day, as a share.", ("until", "level")),
    "live_var_points": ("The same for a book in points.", ("until", "level")),
    "live_var_money": ("The same for a portfolio, in money.", ("until", "level")),
    "live_timestamp_seconds": ("The time of the prices behind the book's latest live update.", ()),
    "log_bayes_factor": ("Cumulative natural log Bayes factor against the reference model.", ("model",)),
    "pool_weight_ratio": ("A model's weight in the pool.", ("model",)),
    "model_probability_ratio": ("A model's posterior probability, from equal priors.", ("model",)),
    "leader_model_info": ("The model with the highest Bayes factor over the whole history.", ("model",)),
    "preferred_model_info": ("The last model to have kept a clear lead.", ("model",)),
    "var_breach_ratio": ("Share of the last 250 steps that breached the lowest VaR level.", ()),
    "var_too_high": ("1 while the lowest VaR level has been over twice what the moves call for.", ()),
    "step_length_seconds": ("The time between two of the book's prices, and so the unit of its horizons.", ()),
    "data_timestamp_seconds": ("Midnight UTC of the date of the book's latest record.", ()),
    "last_alert_timestamp_seconds": ("When this daemon last published an alert of a type for the book.", ("type",)),
    "book_quarantined": ("1 for a book that has failed, and publishes nothing until it is released.", ()),
    "published_timestamp_seconds": ("When this daemon last published the book, or took it over.", ()),
}


def _in_money(money: Money) -> Iterator[Sample]:
    for gauge, measure in (("var_money", money.var), ("expected_shortfall_money", money.es)):
        for horizon, levels in measure.items():
            yield from ((gauge, (horizon, level), loss) for level, loss in levels.items())
    yield "gross_money", (), money.gross
    yield "pnl_money", (), money.pnl
    if money.currency:
        yield "currency_info", (money.currency,), 1
    if money.limit:
        yield "var_limit_money", (), money.limit.var_money
        yield "var_limit_used_ratio", (), money.limit.used
    yield "stale_gross_ratio", (), money.stale_share
    yield "unpriced_positions", (), money.unpriced_count


def _samples(book: Overview) -> Iterator[Sample]:
    unit, divisor = ("points", 1) if book.unit == "points" else ("ratio", 100)
    for gauge, measure in ((f"var_{unit}", book.var), (f"expected_shortfall_{unit}", book.es)):
        for horizon, levels in measure.items():
            yield from ((gauge, (horizon, level), loss / divisor) for level, loss in levels.items())
    if book.money:
        yield from _in_money(book.money)
    for model, standing in book.models.items():
        yield "log_bayes_factor", (model,), standing.log_bayes_factor
        yield "pool_weight_ratio", (model,), standing.weight
        yield "model_probability_ratio", (model,), standing.probability
    if book.leader:
        yield "leader_model_info", (book.leader,), 1
    if book.preferred:
        yield "preferred_model_info", (book.preferred,), 1
    if book.backtest.days:
        yield "var_breach_ratio", (), book.backtest.breaches / book.backtest.days
    yield "var_too_high", (), book.backtest.too_high
    yield "step_length_seconds", (), LONGEST_DAYS[book.step or "day"] * _DAY_SECONDS
    yield "data_timestamp_seconds", (), dt.datetime.combine(book.date, dt.time(), dt.UTC).timestamp()


def _live_samples(update: LiveUpdate) -> Iterator[Sample]:
    unit, divisor = ("points", 1) if update.unit == "points" else ("ratio", 100)
    yield "live_change_points" if update.unit else "live_return_ratio", (), update.log_return / divisor
    yield "live_pnl_money", (), or_none(update.pnl)
    yield "live_var_used_ratio", (), or_none(update.var_used)
    for until, risk in (("close", update.to_close), ("next_day", update.next_day)):
        yield from ((f"live_var_{unit}", (until, level), loss / divisor) for level, loss in risk.var.items())
        yield from (("live_var_money", (until, level), loss) for level, loss in (risk.var_money or {}).items())
    yield "live_timestamp_seconds", (), update.timestamp.timestamp()


def _label(name: str, value: str) -> str:
    escaped = value.replace("\\", "\\\\").replace("\n", "\\n").replace('"', '\\"')
    return f'{name}="{escaped}"'


def _lines(book: str, samples: Iterable[Sample]) -> dict[str, str]:
    """In Prometheus' text format, by gauge."""
    lines: dict[str, str] = defaultdict(str)
    for gauge, values, number in samples:
        if number is not None:
            labels = sorted(zip(("book", *_GAUGES[gauge][1]), (book, *values), strict=True))
            text = ",".join(_label(name, value) for name, value in labels)
            lines[gauge] += f"volstream_{gauge}{{{text}}} {float(number)!r}\n"
    return lines


class _BookGauges:
    """Keeps each book's text until its next record, since writing it is nearly all of a scrape's cost."""

    def __init__(self, latest: Latest) -> None:
        self._latest = latest
        self._written: dict[str, tuple[BookView, dict[str, str]]] = {}

    def _of_record(self, name: str, view: BookView) -> tuple[BookView, dict[str, str]]:
        written = self._written.get(name)
        if written and written[0] is view:
            return written
        return view, _lines(name, [*_samples(view.overview), ("published_timestamp_seconds", (), view.published)])

    def text(self) -> str:
        latest = self._latest
        written = {name: self._of_record(name, view) for name, view in list(latest.books.items())[:MOST_BOOKS]}
        self._written = written
        parts = [lines for _, lines in written.values()]
        for name, session in list(latest.sessions.items())[:MOST_BOOKS]:
            parts.append(_lines(name, _live_samples(session.latest)))
        for name, times in list(latest.alerted.items())[:MOST_BOOKS]:
            parts.append(
                _lines(name, [("last_alert_timestamp_seconds", (kind,), at) for kind, at in list(times.items())])
            )
        for name, listing in list(latest.stopped.items()):
            if listing.condition == "quarantined":
                parts.append(_lines(name, [("book_quarantined", (), 1)]))
        families = []
        for gauge, (meaning, _) in _GAUGES.items():
            families.append(f"# HELP volstream_{gauge} {meaning}\n# TYPE volstream_{gauge} gauge\n")
            families += [lines[gauge] for lines in parts if gauge in lines]
        return "".join(families)


class Metrics:
    """The process's counters and gauges, in a registry of their own."""

    def __init__(self, latest: Latest) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        self._books = _BookGauges(latest)
        books = Gauge("volstream_books", "Books with a record, on this daemon.", registry=registry)
        books.set_function(lambda: len(latest.books))
        ready = Gauge("volstream_ready", "1 while this daemon is ready.", registry=registry)
        ready.set_function(lambda: latest.not_ready is None)
        ProcessCollector(namespace="volstream", registry=registry)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"volstream_{name}", text, labels, registry=registry)

        def by_partition(name: str, text: str) -> Gauge:
            return Gauge(f"volstream_{name}", text, ("topic", "partition"), registry=registry)

        self.messages = counter("messages", "Input messages read.", "feed")
        self.rejections = counter("rejections", "Input messages refused.")
        self.repeats = counter("repeats", "Exact repeats ignored.")
        self.records = counter("records", "Forecast records published.")
        self.updates = counter("live_updates", "Live updates published.")
        self.alerts = counter("alerts", "Alerts published.", "type")
        self.rebuilt_days = counter("rebuilt_steps", "Book-days recomputed from the journal for want of a snapshot.")
        self.recoveries = counter("recoveries", "Times that a partition's work restarted from its last commit.")
        self.lag = by_partition("consumer_lag", "Offsets not yet read.")
        self.stalled = by_partition("stalled_seconds", "Since a partition last committed, or had nothing to do.")
        self.input_lost = by_partition("input_lost_timestamp_seconds", "When unread input was last found to be gone.")
        self.backlog = Gauge(
            "volstream_backlog_books", "Books with days still to step.", ("partition",), registry=registry
        )
        buckets = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1, 5, 30)
        self.step = Histogram("volstream_step_seconds", "Time for one book's day.", buckets=buckets, registry=registry)
        self.commit = Histogram(
            "volstream_commit_seconds", "Time for one transaction.", buckets=buckets, registry=registry
        )
        for kind in ALERT_TYPES:  # a counter that starts at 1 shows no increase
            self.alerts.labels(kind)
        for feed in ("daily", "intraday", "positions"):
            self.messages.labels(feed)

    def scrape(self) -> bytes:
        """In Prometheus' text format. Any thread may ask."""
        return self._books.text().encode() + generate_latest(self.registry)

    def count(self, result: Result) -> None:
        if (
            result.outbox.records or result.effort.repeats or result.effort.rebuilt_days
        ):  # most results are of ticks alone
            self.records.inc(len(result.outbox.records))
            self.repeats.inc(result.effort.repeats)
            self.rebuilt_days.inc(result.effort.rebuilt_days)
        if result.outbox.updates:
            self.updates.inc(len(result.outbox.updates))
        for alert in result.outbox.alerts:
            self.alerts.labels(alert.type).inc()
        for seconds in result.effort.step_seconds:
            self.step.observe(seconds)
