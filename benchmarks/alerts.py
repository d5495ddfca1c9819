"""False alarms and delays of the alerts, for books and for groups, on simulated prices with the default bank."""

import datetime as dt
import math
from collections import defaultdict
from copy import deepcopy

import numpy as np

from benchmarks.common import in_parallel, publish, table
from benchmarks.panels import simulate
from filters.evaluation.detectors import BreachBet
from filters.numerics.random import derive, generator
from streamer.engine.forecaster import Forecaster
from streamer.models.bank import Bank
from streamer.models.lineup import Lineup
from streamer.models.observer import BookDay, Observer
from streamer.models.preferences import WARM_UP_DAYS, Preferences, after_warm_up
from streamer.models.scoreboard import JOINT_LOG_SCORE, LOG_SCORE, score_table
from streamer.models.shifts import ScoreHistory, evidence_for
from streamer.settings import Settings

BOOKS, BEFORE, AFTER, SOON = 100, 1000, 750, 300
SIZES = (1, 5, 20, 100)
SETTINGS = Settings(particles=2048, horizons=(1,))
NAMES = Lineup.of("X", SETTINGS).names
CHANGES = {  # and how many panels each has
    ("sv", "sv"): ("none; SV", 6),
    ("gjr", "gjr"): ("none; GJR with t errors", 4),
    ("sv", "gjr"): ("SV to GJR with t errors", 6),
    ("gjr", "sv"): ("GJR with t errors to SV", 4),
    ("sv", "tripled"): ("volatility tripled", 2),
    ("sv", "copula"): ("a copula appears, τ = 0.1", 2),
    ("noise", "measured"): ("realized variance becomes useful", 2),
}


def panel_of(first, panel):
    """The returns and realized variances before the change, and those after it by process."""
    *before, variances = simulate(first, BEFORE, np.ones(BOOKS), generator(derive(first, panel)))
    later = [second for (own, second), (_, panels) in CHANGES.items() if own == first and panel < panels]
    return before, {own: simulate(own, AFTER, variances, generator(derive(first, own, panel)))[:2] for own in later}


def days_of(returns, realized, book, start):
    for day, (move, variance) in enumerate(zip(returns[:, book].tolist(), realized[:, book].tolist(), strict=True)):
        yield BookDay(dt.date.fromordinal(start + day), 1.0, move, variance if variance > 0 else None)


def through_the_change(case, start, take):
    """By process: what `take` gives for each day. The days before the change are worked through only once."""
    first, panel, book = case
    before, after = panel_of(first, panel)
    state = start(Lineup.of(f"{first} {panel} {book}", SETTINGS))
    take(state, BookDay(dt.date.min, 1.0, None, None))
    early = [take(state, day) for day in days_of(*before, book, 2)]
    copies = {second: deepcopy(state) for second in after}
    return {
        second: np.array(early + [take(copies[second], day) for day in days_of(*own, book, 2 + BEFORE)])
        for second, own in after.items()
    }


def scores_of(case):
    in_columns = Preferences(NAMES, SETTINGS.false_alarm_years).in_columns

    def take(state, day):
        bank, observer = state
        scores = score_table(NAMES, bank.observe(observer.see(day)))
        return in_columns(scores[LOG_SCORE], scores[JOINT_LOG_SCORE], bank.sides)

    found = through_the_change(case, lambda lineup: (Bank(lineup, SETTINGS), Observer(SETTINGS)), take)
    return {second: after_warm_up(scores) for second, scores in found.items()}


def shifts_in(scores):
    """From (books, days, columns): each shift's day and range, counted from the change, and its scope."""
    preferences = Preferences(NAMES, SETTINGS.false_alarm_years)
    found = []
    for day, today in enumerate(np.ascontiguousarray(scores.transpose(1, 0, 2)), 1):
        for turn in preferences.update(day, today):
            histories = [ScoreHistory("", np.arange(1, day + 1), own[:day], 0 * own[:day], None) for own in scores]
            if evidence := evidence_for(turn, histories, preferences.state.contests.hazard):
                earliest, _, latest = (date.toordinal() - BEFORE - 1 for date in evidence.dates)
                found.append((day - BEFORE - 1, earliest, latest, turn.scope))
    return found


def all_shifts():
    """By change and size of group: each run's shifts."""
    runs = defaultdict(list)
    for panel in range(max(panels for _, panels in CHANGES.values())):
        for first in dict.fromkeys(own for (own, _), (_, panels) in CHANGES.items() if panel < panels):
            books = in_parallel(scores_of, [(first, panel, book) for book in range(BOOKS)])
            for second in books[0]:
                scores = np.array([book[second] for book in books])
                for size in SIZES:
                    runs[(first, second), size] += in_parallel(shifts_in, np.split(scores, BOOKS // size))
    return runs


def shift_row(change, size, runs):
    is_real = change[0] != change[1]
    watched = len(runs) * (BEFORE - WARM_UP_DAYS + AFTER * (not is_real)) / 252
    false = sum(day < 0 or not is_real for run in runs for day, *_ in run)
    row = [CHANGES[change][0], size, len(runs), f"{false} in {watched:,.0f} years"]
    if not is_real:
        return [*row, "", "", "", ""]
    firsts = [later[0] for run in runs if (later := [shift for shift in run if shift[0] >= 0])]
    delays = [day for day, *_ in firsts] + [math.inf] * (len(runs) - len(firsts))
    median = f"{np.median(delays):.0f}" if np.median(delays) < math.inf else f"over {AFTER}"
    covered = sum(earliest <= 0 <= latest for _, earliest, latest, _ in firsts)
    return [*row, sum(delay <= SOON for delay in delays), len(firsts), median, f"{covered} of {len(firsts)}"]


def risk_levels(case):
    """By process: whether each day raised `risk_level`. This needs the pool's forecasts, which cost far more."""

    def take(forecaster, day):
        return any(alert.type == "risk_level" for alert in forecaster.step(day)[0].alerts)

    return through_the_change(case, lambda lineup: Forecaster(lineup, SETTINGS), take)


def about_risk_levels():
    books = in_parallel(risk_levels, [("sv", panel, book) for panel in range(2) for book in range(10)])
    unchanged = np.array([book["sv"][2 * WARM_UP_DAYS :] for book in books])
    delays = [np.argmax(later) if (later := book["tripled"][BEFORE:]).any() else math.inf for book in books]
    return (
        f"When volatility triples, `risk_level` comes within 60 days on {sum(delay <= 60 for delay in delays)} of "
        f"{len(books)} books, after a median of {np.median(delays):.0f} days. Under unchanged SV, whose volatility "
        f"also has its episodes, it comes {252 * unchanged.mean():.2f} times a year."
    )


def days_to_miscalibration(multiple, rng):
    """With the three default levels watched together, as a book does."""
    bets = [BreachBet(level) for level in SETTINGS.levels]
    for day, pit in enumerate(rng.random(2520).tolist()):
        for bet in bets:
            bet.update(pit < multiple * bet.level)
            if bet.log_wealth >= math.log(len(bets) / SETTINGS.miscalibration_level):
                return day
    return math.inf


def about_miscalibration():
    rng = generator(0)
    right, wrong = ([days_to_miscalibration(multiple, rng) for _ in range(1000)] for multiple in (1, 3))
    return (
        "With a right VaR, `var_miscalibrated` fires within ten years in "
        f"{np.isfinite(right).mean():.1%} of 1,000 runs, against its level of 5%. "
        f"With three times the breaches it fires in {np.isfinite(wrong).mean():.0%}, "
        f"after a median of {np.median(wrong):.0f} days."
    )


def main():
    publish("alerts", about_risk_levels(), about_miscalibration())
    runs = all_shifts()
    headings = ["change", "books", "runs", "false alarms", f"found in {SOON} days", f"in {AFTER}", "median delay"]
    rows = [shift_row(change, size, runs[change, size]) for change in CHANGES for size in SIZES]
    publish("shifts", table([*headings, "range has the true day"], rows))


if __name__ == "__main__":
    main()
