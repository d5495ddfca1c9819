"""The cost of each model, and of the `sv` step beside the `particles` library's bootstrap filter."""

import copy
import time

import numpy as np
import particles
from particles import state_space_models

from benchmarks.common import US20, observations_of, publish, rows_by_symbol, started, table
from filters.catalogue import CATALOGUE, select
from filters.settings import ModelSettings

ROUNDS = 5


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


def own_step(model, days):
    """Nanoseconds a particle and day, with the refreshes."""
    began = time.process_time()
    for day in days:
        model.observe(day)
        model.maintain()
    return (time.process_time() - began) / len(days) / model.particles * 1e9


def own_update(model, days):
    """The same without the refreshes."""
    spent = 0.0
    for day in days:
        began = time.process_time()
        model.observe(day)
        spent += time.process_time() - began
        model.maintain()
    return spent / len(days) / model.particles * 1e9


def main():
    days, rows = observations_of(rows_by_symbol(US20)["IBM"])[-1130:], []
    returns = np.array([day.log_return for day in days[130:]])
    peer_step(returns[:20], 100)
    # Turn about, so that both see the same neighbours on a shared machine.
    for count in (ModelSettings.particles, 65536):
        model, blocks = warmed("sv", days, particles=count), [slice(200 * k, 200 * k + 200) for k in range(ROUNDS)]
        # A mean, since a median of the blocks could pass over the days with a refresh.
        own, peer = np.mean([(own_step(model, days[130:][b]), peer_step(returns[b], count)) for b in blocks], axis=0)
        rows.append([f"{count:,}", f"{own:.1f}", f"{peer:.1f}", f"{peer / own:.1f}"])
    steps = table(["particles", "`sv` with its refreshes (ns)", "`particles`, fixed parameters (ns)", "ratio"], rows)
    filters, rows, plain = select(["sv", "rv", "[ncg]c-*", "l-*", "sv-t-lev"]), [], warmed("sv", days)
    costs(plain, days[130:630])
    for name in (name for name, entry in CATALOGUE.items() if entry.books == "any"):
        model, ratio = warmed(name, days), ""
        spent = costs(model, days[130:630])
        if name in filters:
            blocks = [days[630 + 100 * k : 730 + 100 * k] for k in range(ROUNDS)]
            twin = copy.deepcopy(plain)
            ratio = f"{np.median([own_update(model, block) / own_update(twin, block) for block in blocks]):.1f}"
        rows.append([f"`{name}`", *(f"{seconds * 1e3:.2f}" for seconds in spent), ratio])
    publish(
        "speed", steps, table(["model", "update (ms)", "forecast (ms)", "refresh (ms)", "update, in `sv` steps"], rows)
    )


if __name__ == "__main__":
    main()
