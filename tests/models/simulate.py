"""Data from the particle-learning models, written from their equations.

Only the copula draw is borrowed, which test_couplings checks against a peer.
"""

import math

import numpy as np
from scipy import special, stats

from filters.model import Observation
from filters.numerics.arrays import single
from filters.particle.family import COUPLINGS


def simulate(name, days, rng):
    """Observations, and the true values of the parameters that the model reports."""
    parts = name.split("-")
    truth = {"mu": 0.02, "phi": 0.93, "tau2": 0.09}
    realized, student = "rv" in parts, name == "sv-t-lev"
    coupling, dynamics, predictor = (parts[0], parts[2], parts[3]) if len(parts) == 4 else (None, None, None)
    truth |= {"kappa": 1.3} if realized else {"leverage": -0.15, "nu": 7.0} if student else {}
    truth |= {"h": {"m_x": -0.2, "v_x": 0.01}, "d": {"v_x": 0.0005}, "s": {"theta": 0.15}, None: {}}[dynamics]
    constant = dynamics == "s" and coupling != "l"
    if constant:
        del truth["theta"]
    yields = np.exp(0.5 * rng.standard_normal(days + 1))
    h, x, shock, last_return, tamed = 0.0, 0.25, 0.0, 0.0, 0.0
    observations = [Observation(0, math.nan, 1.0 if realized else math.nan, yields[0])]
    for t in range(1, days + 1):
        h = (
            truth["mu"]
            + truth["phi"] * h
            + truth.get("leverage", 0) * tamed
            + math.sqrt(truth["tau2"]) * rng.standard_normal()
        )
        sd = math.sqrt(truth.get("kappa", 1) * math.exp(h))
        if dynamics in ("h", "d"):
            x = (truth["m_x"] if dynamics == "h" else x) + math.sqrt(truth["v_x"]) * rng.standard_normal()
        if coupling in ("nc", "cc", "gc"):
            z = shock if predictor == "r" else special.ndtri(stats.rankdata(yields[:t])[-1] / (t + 1))
            arguments = (single([value]) for value in (rng.standard_normal(), z, x))
            shock = float(COUPLINGS[coupling].draw(*arguments)[0])
        elif student:
            shock = rng.standard_t(7) * math.sqrt(5 / 7)
            tamed = shock * math.sqrt(8 / (5 + shock**2))
        else:
            shock = rng.standard_normal()
        last_return = sd * shock + truth.get("theta", 0) * (last_return if predictor == "r" else yields[t - 1])
        observations.append(Observation(t, last_return, math.exp(h) if realized else math.nan, yields[t]))
    return observations, truth | ({"kendall_tau": math.tanh(x)} if dynamics == "d" or constant else {})
