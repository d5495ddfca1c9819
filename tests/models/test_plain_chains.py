"""The fast chains against the general ones, which share no kernel with them and pass Geweke's test."""

import numpy as np
import pytest

from filters.numerics.arrays import single
from filters.numerics.proposal import Proposal
from filters.numerics.random import generator
from filters.particle.plain_chains import PlainChains
from filters.particle.refresh import Chains, PathHistory
from filters.particle.student_leverage import StudentLeverage
from filters.particle.volatility import Volatility
from filters.settings import ModelSettings
from tests.models.test_geweke import FAIL, PASS, ParticleCase, smallest_p

LANES, DAYS = 4096, 60


def particles_after(chains, sweeps=50):
    for sweep in range(sweeps):
        chains.sweep(sweep, adapt=sweep < sweeps // 2)
    return chains.particles()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Volatility, StudentLeverage])
def test_both_reach_the_same_posterior_and_a_planted_bug_shows(kind):
    volatility = kind(ModelSettings(priors=ParticleCase.PRIORS))
    returns = generator(1).standard_t(4, DAYS + 1) * np.repeat([0.6, 2.0], [40, DAYS - 39])
    returns[[0, 10, 11]] = 0
    history = PathHistory(single(returns[:, None]), *np.zeros((2, DAYS + 1, 1), np.float32), 0.0)
    rows = volatility.initial(LANES, 0.0, 2)

    def proposal():
        return Proposal.around(np.median(volatility.encode(rows, 0.0), axis=1), np.array(volatility.proposal_sd))

    def general(start):
        return Chains(history, volatility, start, None, start[:0], (proposal(), Proposal()), 3)

    with np.errstate(all="ignore"):
        # Both fit their stand-in once, to the parameters that they start from. As in a refresh, those must be likely.
        likely = particles_after(general(rows))
        expected = particles_after(
            general(likely), 150
        )  # its stand-in ignores the leverage's slope, so it mixes slowly
        found = particles_after(PlainChains(history, volatility, likely, proposal(), 4))
        assert smallest_p(found, expected) > PASS
        broken = PlainChains(history, volatility, likely, proposal(), 4)
        broken.series = broken.series._replace(start_variance=3.0)
        assert smallest_p(particles_after(broken), expected) < FAIL
