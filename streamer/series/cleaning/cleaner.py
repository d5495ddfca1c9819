"""One pass over a symbol's closes: corporate actions applied, and false or stale prices held out."""

import datetime as dt
import math
from typing import NamedTuple

from msgspec.structs import replace

from streamer.published.alerts import Notice
from streamer.series.cleaning import evidence, notices
from streamer.series.cleaning.bars import Bars
from streamer.series.cleaning.dividends import TrailingYield
from streamer.series.cleaning.evidence import Doubt
from streamer.series.cleaning.hindsight import REACH, BadTick, Finding, Hindsight, MovedSplit, Open
from streamer.series.cleaning.inference import Inference
from streamer.series.cleaning.notices import Move
from streamer.series.cleaning.splits import after_split, bounded, clearly_likelier, is_change_of_unit, usual_split
from streamer.series.cleaning.usual import LEAST_STALE_REPEATS, Repeats, UsualMove
from streamer.series.days import SeriesDay, Unsettled
from streamer.series.events import Close, Rule

_LONG_GAP_DAYS = 30
_SAME_LEVEL = 0.1  # in logarithms


class _Shares(NamedTuple):
    """What one share held at the start has become."""

    units: float = 1.0  # by splits that were stated, ruled or inferred
    unsettled: Unsettled | None = None
    unit: float = 1.0  # of the price, which leaves their number as it is

    def times(self, split: float) -> "_Shares":
        return self._replace(units=bounded(self.units * split))

    def in_new_unit(self, factor: float) -> "_Shares":
        return self._replace(unit=bounded(self.unit * factor))

    def guessing(self, date: dt.date, split: float) -> "_Shares":
        earlier = self.unsettled or Unsettled(date, 1.0)
        total = bounded(earlier.split * split)
        return self._replace(unsettled=Unsettled(earlier.date, total) if abs(math.log(total)) > _SAME_LEVEL else None)

    @property
    def factor(self) -> float:
        return bounded(self.units * self.unit * (self.unsettled.split if self.unsettled else 1.0))


class _Suspect(NamedTuple):
    """A close that is held out of the models until the next shows whether its level stays."""

    close: Close
    split: float  # that would explain it
    shares: _Shares  # if it stays. Only evidence changes them, and otherwise the move is a gain or a loss


class Cleaner:
    """Takes a symbol's closes in order, and gives each one's day as it looks then."""

    def __init__(self, symbol: str, in_points: bool) -> None:
        self._symbol = symbol
        self._in_points = in_points
        self._shares = _Shares()
        self._leaps = 1.0  # the further splits that would explain the leaps which count in money
        self._mark = 0.0  # of a share held at the start, at the last close that counted
        self._unpaid = 0.0  # cash for that share since then
        self._previous: Close | None = None
        self._base = 0.0  # the price that the next return is measured from
        self._cash = 0.0  # dividends since then, a share
        self._gap = 0.0  # the usual number of days between closes
        self._suspect: _Suspect | None = None
        self._unseen_split: MovedSplit | None = None  # stated, and not yet shown by the prices
        self._closes_to_see_it = 0
        self._notices: list[Notice] = []  # of the day at hand
        self._near_split_on: dt.date | None = None  # the last move that counted although it may be a split
        # All of these learn under every rule, so that the rule can change on any day.
        self._inference = Inference()
        self._usual = UsualMove(in_points)
        self._repeats = Repeats()
        self._bars = Bars(in_points)
        self._yield = TrailingYield()
        self._hindsight = Hindsight()

    def findings(self, close: Close, rule: Rule) -> dict[dt.date, Finding]:
        """What the next close shows about the last few. A verdict outranks it."""
        if self._previous is None or close.verdict is not None or close.converted or not self._weighs_evidence(rule):
            return {}
        move = self._distance(self._previous.close, close.close + close.cash)
        return self._hindsight.findings(close, move, self._stated_split(close))

    def step(self, close: Close, rule: Rule, finding: Finding | None = None) -> SeriesDay:
        if close.ruled_split is not None and not self._in_points:
            close = replace(close, split=close.ruled_split, verdict="real")
        previous = self._previous
        self._previous = close
        self._hindsight.begin_day()
        if previous is not None:
            return self._later_day(close, previous, rule, finding)
        if close.verdict == "bad_tick":
            self._previous = None
            return self._day(close, held="suspect_price")
        self._base = close.close
        return self._day(close)

    def _later_day(self, close: Close, previous: Close, rule: Rule, finding: Finding | None) -> SeriesDay:
        if self._suspect is not None:
            self._resolve(self._suspect, close)
        sd = self._usual.sd * self._repeats.stretch
        split = self._split_in_prices(close, sd, finding) if self._weighs_evidence(rule) else self._stated_split(close)
        self._apply_split(split)
        self._cash += close.cash
        if close.converted:  # the price alone does not say what a holder has gained
            self._take_level(close, 1.0)
            return self._day(close, held="corporate_action")
        move = self._move(close, self._cash)
        if close.close == previous.close and move.size == 0:
            self._repeats.repeat()
        else:
            self._repeats.end()
        if rule == "unscreened":
            return self._unscreened(close, move, sd)
        gap = (close.date - previous.date).days
        resumed = self._is_long_gap(gap, rule) or close.interrupted
        if self._infers(rule):
            held = self._hold_by_inference(close, move, resumed)
        else:
            held = self._hold_by_evidence(close, move, sd, resumed, finding)
        return held or self._hold_if_stale(close, rule) or self._accept(close, move, gap if resumed else None)

    def _unscreened(self, close: Close, move: Move, sd: float) -> SeriesDay:
        """Only a verdict holds a close out."""
        if close.verdict == "bad_tick":
            return self._day(close, held="suspect_price")
        return self._new_level(close, sd) if close.verdict == "new_level" else self._accept(close, move, None)

    def _infers(self, rule: Rule) -> bool:
        return rule in ("infer", "format_1") and not self._in_points

    def _weighs_evidence(self, rule: Rule) -> bool:
        return rule != "unscreened" and not self._infers(rule)

    def _distance(self, start: float, end: float) -> float:
        """A roll may be wider than the price."""
        return self._bars.distance(start, end if self._in_points else max(end, 1e-100))

    def _move(self, close: Close, cash: float) -> Move:
        size = self._distance(self._base, close.close + cash)
        return Move(self._symbol, close.date, self._base, close.close, size, self._in_points)

    def _is_long_gap(self, gap: int, rule: Rule) -> bool:
        usual = self._gap or gap
        self._gap = 0.9 * usual + 0.1 * min(gap, 31 if rule == "format_1" else max(31, usual))
        return gap > max(_LONG_GAP_DAYS, 5 * usual)

    def _stated_split(self, close: Close) -> float:
        return 1.0 if self._in_points else close.split or 1.0

    def _split_in_prices(self, close: Close, sd: float, finding: Finding | None) -> float:
        """Always a split that was stated, for this day or for one near it; or else 1."""
        stated = self._stated_split(close)
        self._closes_to_see_it -= 1
        awaited = self._unseen_split if self._closes_to_see_it >= 0 else None
        is_plain = stated == 1 and awaited is None and not isinstance(finding, MovedSplit)
        if is_plain or close.verdict is not None or close.as_traded or close.converted:
            self._unseen_split = None
            return stated
        move = self._move(close, self._cash + close.cash)
        if isinstance(finding, MovedSplit):
            return 1.0 if finding.stated_on == close.date else self._move_split(move, finding)
        if stated != 1:
            return self._check_split(close, move, stated, sd)
        if awaited and clearly_likelier(after_split(move.size, awaited.split), move.size, sd):
            bar = self._bars.read(close, move.size, sd)
            if not (close.adjusted or bar.travelled or bar.surged(max(awaited.split, 1.0))):
                return self._move_split(move, awaited)
        return 1.0

    def _move_split(self, move: Move, moved: MovedSplit) -> float:
        self._unseen_split = None
        self._notices.append(notices.split_moved(move, moved.split, moved.stated_on))
        return moved.split

    def _check_split(self, close: Close, move: Move, split: float, sd: float) -> float:
        within = self._distance(self._base / split, close.close + self._cash / split + close.cash)
        self._unseen_split = None
        inverted = after_split(move.size, 1 / split)
        if clearly_likelier(inverted, within, sd) and clearly_likelier(inverted, move.size, sd):
            self._notices.append(notices.split_inverted(move, split))
            return 1.0
        if evidence.believes_split(move.size, within, sd, self._bars.read(close, within, sd), close.adjusted):
            if evidence.is_notable(within, sd) and (within > 0 > move.size or abs(within) > abs(move.size)):
                self._notices.append(notices.split_in_doubt(move, split, applied=True))
            return split
        self._unseen_split = MovedSplit(split, close.date)
        self._closes_to_see_it = REACH
        self._notices.append(notices.split_in_doubt(move, split, applied=False))
        return 1.0

    def _apply_split(self, split: float) -> None:
        if split != 1:
            self._shares = self._shares.times(split)
            self._base /= split
            self._cash /= split
            self._bars.split(split)

    def _hold_by_inference(self, close: Close, move: Move, resumed: bool) -> SeriesDay | None:
        if close.verdict == "real" or (close.verdict is None and not self._inference.looks_false(move.size, resumed)):
            return None
        if close.verdict is None:
            self._notices.append(notices.inferred(move))
        if close.dividend and not self._inference.looks_false(self._move(close, 0.0).size, resumed):
            return self._drop_dividend(close)
        split = self._inference.split(self._base / close.close)
        return self._hold(_Suspect(close, split, self._shares.times(split)))

    def _hold(self, suspect: _Suspect) -> SeriesDay:
        self._suspect = suspect
        return self._day(suspect.close, held="suspect_price")

    def _suspect_of(self, close: Close, doubt: Doubt, sd: float) -> _Suspect:
        split = (self._usual.record and doubt.split) or self._split_behind(close, sd)
        if doubt.cause == "traded_as_split" or self._in_points:
            return _Suspect(close, split, self._shares.guessing(close.date, split))
        return _Suspect(close, split, self._shares.in_new_unit(split) if doubt.cause == "new_unit" else self._shares)

    def _hold_by_evidence(
        self, close: Close, move: Move, sd: float, resumed: bool, finding: Finding | None
    ) -> SeriesDay | None:
        if close.verdict == "real":
            return None
        if close.verdict == "new_level":
            return self._new_level(close, sd)
        if isinstance(finding, BadTick):
            self._notices.append(notices.came_back(move))
            return self._day(close, held="suspect_price")
        doubt = self._doubt(close, move, sd, resumed)
        if doubt and close.dividend and self._dividend_is_to_blame(close, move, sd):
            if close.verdict is None:
                self._notices.append(notices.wrong_dividend(move, close.dividend))
            return self._drop_dividend(close)
        if close.verdict == "bad_tick":
            return self._day(close, held="suspect_price")
        if abs(move.size) > 3 * sd and not self._notices:
            self._hindsight.leave_open(Open(close.date, move.size, sd, doubt is not None and doubt.may_be_tick))
        if doubt:
            self._notices.append(notices.doubted(move, doubt, close.is_downloaded))
        if doubt and doubt.cause == "near_split":
            self._near_split_on = close.date
        if doubt and doubt.held:
            return self._hold(self._suspect_of(close, doubt, sd))
        return None

    def _new_level(self, close: Close, sd: float) -> SeriesDay:
        split = self._split_behind(close, sd)
        is_unit = is_change_of_unit(split) and not self._in_points
        self._shares = self._shares.in_new_unit(split) if is_unit else self._shares.times(split)
        if split == 1:  # no ratio explains it, and yet it is no gain or loss
            self._unpaid -= close.close * self._shares.factor - self._mark
        self._take_level(close, split)
        return self._day(close, held="suspect_price")

    def _doubt(self, close: Close, move: Move, sd: float, resumed: bool) -> Doubt | None:
        if self._in_points:
            if math.isfinite(sd) and abs(move.size) < evidence.NOTABLE_SDS * sd:
                return None
            bar = self._bars.read(close, move.size, sd)
            doubt = evidence.doubt_in_points(self._base, close.close, move.size, sd, self._usual, bar)
            return None if resumed and doubt and not doubt.held else doubt
        if not evidence.is_notable(move.size, sd):
            return None
        bar = self._bars.read(close, move.size, sd)
        return evidence.doubt_in_ratios(move.size, sd, self._usual, bar, close.is_downloaded, resumed)

    def _dividend_is_to_blame(self, close: Close, move: Move, sd: float) -> bool:
        return move.size > 0 and abs(self._move(close, 0.0).size) < min(evidence.NOTABLE_SDS * sd, move.size / 2)

    def _drop_dividend(self, close: Close) -> SeriesDay:
        """The price is fine, and the dividend is wrong."""
        self._cash -= close.dividend or 0.0
        return self._day(replace(close, dividend=None), held="suspect_price")

    def _split_behind(self, close: Close, sd: float) -> float:
        """New shares for one old, if the close is the last price at a new level."""
        if not self._usual.record:  # until a move has confirmed it, the first price may be the false one
            return 1.0
        if self._in_points:
            return 1 / (evidence.unit_factor(self._base, close.close, sd) or 1.0)
        return usual_split(self._bars.distance(self._base, close.close), sd) or bounded(self._base / close.close)

    def _take_level(self, close: Close, split: float) -> None:
        self._base = close.close
        self._cash = 0.0
        if self._in_points:
            self._usual.rescale(1 / split)
        else:
            self._bars.split(split)

    def _resolve(self, suspect: _Suspect, close: Close) -> None:
        """A bad tick is forgotten. At a level that stays, the suspect day's return is unknown."""
        self._suspect = None
        held = suspect.close
        if held.verdict == "bad_tick" or (held.verdict is None and not self._stayed(held, close)):
            return
        if suspect.shares == self._shares:
            self._leaps = bounded(self._leaps * suspect.split)
        self._shares = suspect.shares
        self._take_level(held, suspect.split)

    def _stayed(self, held: Close, close: Close) -> bool:
        if self._in_points and close.close * self._base <= 0:
            return abs(close.close - held.close) < abs(close.close - self._base)
        level = math.log(abs(close.close)) + math.log(self._stated_split(close))
        return abs(level - math.log(abs(held.close))) < abs(level - math.log(abs(self._base)))

    def _hold_if_stale(self, close: Close, rule: Rule) -> SeriesDay | None:
        run = self._repeats.run
        stale_from = LEAST_STALE_REPEATS if rule == "format_1" else self._repeats.stale_from
        if stale_from is None or run < stale_from:
            return None
        if run == stale_from:
            self._notices.append(notices.stale(self._symbol, close.close, run + 1))
        return self._day(close, held="stale_feed")

    def _accept(self, close: Close, move: Move, long_gap: int | None) -> SeriesDay:
        self._base = close.close
        self._cash = 0.0
        if long_gap:
            self._notices.append(notices.long_gap(move, long_gap))
            return replace(self._day(close, held="long_gap"), interrupted=close.interrupted)
        if self._repeats.run < LEAST_STALE_REPEATS:
            self._inference.learn(move.size)
        self._usual.learn(move.size, may_be_split=close.date == self._near_split_on)
        self._bars.learn(close)
        return self._day(close, move.size)

    def _pay(self, close: Close, shares: _Shares) -> float | None:
        """None for a false close, whose dividend waits for the next."""
        self._unpaid += close.cash * shares.factor
        if close.verdict == "bad_tick":
            return None
        paid = self._unpaid
        self._unpaid = 0.0
        self._mark = close.close * shares.factor
        return paid

    def _day(self, close: Close, move: float | None = None, held: str | None = None) -> SeriesDay:
        # A yield or a volume is no holding, so it may follow a level that no one has confirmed.
        level = bounded(self._shares.factor * self._leaps)
        derived = self._yield.step(close, level)
        shares = self._suspect.shares if self._suspect and close.verdict != "bad_tick" else self._shares
        told = tuple(self._notices)
        self._notices.clear()
        return SeriesDay(
            close.date,
            close.close,
            move,
            close.realized_variance or None,
            derived if close.dividend_yield is None else close.dividend_yield,
            held,
            told,
            bar=None if move is None or close.high is None else self._bars.distances(close),
            volume=bounded(close.volume / level) if close.volume else None,
            units=shares.units,
            unsettled=shares.unsettled,
            paid=self._pay(close, shares),
            unit=shares.unit,
            ruled=close.verdict is not None,
        )
