"""The cost of each model, and of the `sv` step beside the `particles` library's bootstrap filter."""

import time

import numpy as np
import particles
from particles import state_space_models

from benchmarks.common import US20, evidence, observations_of, publish, rows_by_symbol, started, table
from filters.catalogue import CATALOGUE
from filters.settings import ModelSettings

ROUNDS = 3


def peer_step(returns, count):
    model = state_space_models.StochVol(mu=0.3, rho=0.955, sigma=0.286)
    smc = particles.SMC(fk=state_space_models.Bootstrap(ssm=model, data=returns), N=count, collect="off")
    began = time.process_time()
    smc.run()
    return (time.process_time() - began) / len(returns) / count * 1e9


def costs(model, days):
    """Seconds a day in `observe`, `forecast` and `maintain`."""
    spent = np.zeros(3)
    for day in days:
        for index, action in enumerate((lambda day=day: model.observe(day), model.forecast, model.maintain)):
            began = time.process_time()
            action()
            spent[index] += time.process_time() - began
    return spent / len(days)


def warmed(name, days, **settings):
    model = started(name, days[0], **settings)
    costs(model, days[1:130])
    return model


def own_step(days, count):
    """Nanoseconds a particle and day, over the filter's whole life."""
    return evidence("sv", days, 0, particles=count)[2] / (len(days) - 1) / count * 1e9


def main():
    history, rows = observations_of(rows_by_symbol(US20)["IBM"]), []
    days, returns = history[-630:], np.array([day.log_return for day in history[1:]])
    peer_step(returns[:20], 100)
    own_step(history[:300], 1024)
    # Turn about, so that both see the same neighbours on a shared machine.
    for count in (ModelSettings.particles, 65536):
        own, peer = np.transpose([(own_step(history, count), peer_step(returns, count)) for _ in range(ROUNDS)])
        ratios = peer / own
        spread = f"{ratios.min():.1f} to {ratios.max():.1f}"
        rows.append([f"{count:,}", *(f"{np.median(figures):.1f}" for figures in (own, peer, ratios)), spread])
    headings = ["particles", "`sv` with its refreshes (ns)", "`particles`, fixed parameters (ns)", "ratio"]
    steps = table([*headings, "over the rounds"], rows)
    rows = []
    for name in (name for name, entry in CATALOGUE.items() if entry.reads == "series"):
        spent = costs(warmed(name, days), days[130:])
        rows.append([f"`{name}`", *(f"{seconds * 1e3:.2f}" for seconds in spent)])
    publish("speed", steps, table(["model", "update (ms)", "forecast (ms)", "refresh (ms)"], rows))


if __name__ == "__main__":
    main()
