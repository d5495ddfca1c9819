"""False alarms and delays of the alerts, on simulated prices."""

import datetime as dt
import math

import numpy as np

from benchmarks.common import in_parallel, publish, table
from filters.evaluation.detectors import BreachBet
from filters.numerics.random import derive, generator
from streamer.models.bank import Bank
from streamer.models.lineup import Lineup
from streamer.models.observer import BookDay, Observer
from streamer.models.scoreboard import Scoreboard, score_table
from streamer.settings import Settings

DAYS, BOOKS, CHANGE = 2520, 6, 750
PROCESSES = ("stochastic volatility", "GJR with t errors", "realized volatility")


def market(process, days, rng):
    """Returns and realized variances."""
    h, variance, returns, realized = 0.0, 1.0, [], []
    for _ in range(days):
        h = 0.97 * h + 0.2 * rng.standard_normal()
        if process == "GJR with t errors":
            returns.append(math.sqrt(variance * 4 / 6) * rng.standard_t(6))
            variance = 0.02 + (0.03 + 0.1 * (returns[-1] < 0)) * returns[-1] ** 2 + 0.9 * variance
        else:
            returns.append(math.exp(h / 2) * rng.standard_normal())
        realized.append(math.exp(h + 0.3 * rng.standard_normal()) if process == "realized volatility" else None)
    return returns, realized


def shifts(returns, realized, seed):
    """The day of each preference shift under the default bank, its scope, and the models' scores."""
    settings = Settings(seed=seed, particles=2048)
    lineup = Lineup.of("X", settings)
    bank, observer, found, scores = Bank(lineup, settings), Observer(settings), [], []
    board = Scoreboard(lineup, settings)
    for t, (value, variance) in enumerate(zip([None, *returns], [realized[0], *realized], strict=True)):
        day = BookDay(dt.date.fromordinal(730000 + t), 1.0, value, variance)
        scores.append(score_table(bank.names, bank.observe(observer.see(day))))
        found += [(t, notice.alert.scope) for notice in board.update(day.date, scores[-1])[1]]
        if t == CHANGE:
            incumbent = bank.names.index(board.preferred)
    after = np.array(scores)[CHANGE:, 0]
    return found, np.nanmax(np.mean(after - after[:, [incumbent]], axis=0))


def unchanged(case):
    process, seed = case
    return len(shifts(*market(process, DAYS, generator(derive(process, seed))), seed)[0])


def changed(seed):
    """Realized variance is useless noise at first. Then volatility swings with it, faster than returns show."""
    rng = generator(derive("change", seed))
    returns, _ = market(PROCESSES[0], CHANGE, rng)
    realized, h = list(np.exp(rng.normal(0, 0.3, CHANGE))), 0.0
    for _ in range(500):
        h = 0.85 * h + 0.72 * rng.standard_normal()
        returns.append(math.exp(h / 2) * rng.standard_normal())
        realized.append(math.exp(h))
    found, worth = shifts(returns, realized, seed)
    return min((t - CHANGE for t, _ in found if t > CHANGE), default=math.inf), worth


def days_to_miscalibration(multiple, rng):
    """With the three default levels watched together, as a book does."""
    settings = Settings()
    bets = [BreachBet(level) for level in settings.levels]
    for day, pit in enumerate(rng.random(DAYS).tolist()):
        for bet in bets:
            bet.update(pit < multiple * bet.level)
            if bet.log_wealth >= math.log(len(bets) / settings.miscalibration_level):
                return day
    return math.inf


def main():
    counts = np.reshape(
        in_parallel(unchanged, [(process, seed) for process in PROCESSES for seed in range(BOOKS)]), (-1, BOOKS)
    )
    delays, worth = np.transpose(in_parallel(changed, range(16)))
    rng = generator(0)
    right, wrong = ([days_to_miscalibration(multiple, rng) for _ in range(1000)] for multiple in (1, 3))
    publish(
        "alerts",
        table(
            ["unchanging process", "`preference_shift` alerts in ten years, for each book"],
            [[p, ", ".join(map(str, c))] for p, c in zip(PROCESSES, counts, strict=True)],
        ),
        f"A change worth {worth.mean():.3f} a day to the best challenger is "
        f"found after a median of {np.median(delays):.0f} days, over 16 books.",
        "With a right VaR, `var_miscalibrated` fires within ten years in "
        f"{np.isfinite(right).mean():.1%} of 1,000 runs, against its level of 5%. "
        f"With three times the breaches it fires in {np.isfinite(wrong).mean():.0%}, "
        f"after a median of {np.median(wrong):.0f} days.",
    )


if __name__ == "__main__":
    main()
