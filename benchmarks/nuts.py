"""`fit` of `ln-msf-sbekk` beside NumPyro's NUTS on the same posterior, in effective draws for each CPU second."""

import time

import jax
import jax.numpy as jnp
import msgspec
import numpy as np
import numpyro
from numpyro import distributions as dist

from benchmarks.common import data, publish, returns_of, rows_by_symbol, table, timed_command
from filters.evaluation.convergence import effective_size

FILE, LAST = "pln_stooq_2017_2020.csv", "2019-10-02"
SHOWN = ("beta", "gamma", "phi", "sigma2", "h0")


def model(returns):
    days, n = len(returns) - 2, returns.shape[1]
    spread = numpyro.sample("s2", dist.InverseGamma(3.0, 2.0))
    delta = numpyro.sample("delta", dist.Normal(0, jnp.sqrt(spread)).expand((n + 1, n)))
    root = numpyro.sample("root", dist.WishartCholesky(n + 2.0, scale_matrix=jnp.eye(n)))
    a = numpyro.deterministic("A", jnp.linalg.inv(root @ root.T))
    shares = numpyro.sample("shares", dist.Dirichlet(jnp.array([0.5, 0.5, 1.0])))
    beta, gamma = numpyro.deterministic("beta", shares[0]), numpyro.deterministic("gamma", shares[1])
    phi = numpyro.sample("phi", dist.TruncatedNormal(0.0, 10.0, low=-1.0, high=1.0))
    sigma2, h0 = numpyro.sample("sigma2", dist.InverseGamma(2.5, 0.16)), numpyro.sample("h0", dist.Exponential(1.0))
    noise = numpyro.sample("noise", dist.Normal().expand((days,)))
    residuals = returns[1:] - delta[0] - returns[:-1] @ delta[1:]

    def step(carried, inputs):
        h = shares[2] * a + beta * jnp.outer(inputs[0], inputs[0]) + gamma * carried[0]
        log_g = phi * carried[1] + jnp.sqrt(sigma2) * inputs[1]
        return (h, log_g), h * jnp.exp(log_g)

    covariances = jax.lax.scan(step, (h0 * jnp.eye(n), 0.0), (residuals[:-1], noise))[1]
    numpyro.sample("residuals", dist.MultivariateNormal(jnp.zeros(n), covariances), obs=residuals[1:])


def main():
    numpyro.enable_x64()
    rates = rows_by_symbol(FILE)
    returns = np.column_stack([returns_of([row for row in rows if row["date"] <= LAST]) for rows in rates.values()])
    began = time.process_time()
    mcmc = numpyro.infer.MCMC(numpyro.infer.NUTS(model), num_warmup=500, num_samples=1500, progress_bar=False)
    mcmc.run(jax.random.PRNGKey(0), jnp.array(returns))
    draws = {name: np.asarray(mcmc.get_samples()[name]) for name in (*SHOWN, "A", "delta")}
    peer_seconds = time.process_time() - began
    peer_size = min(
        effective_size(column[None]) for values in draws.values() for column in values.reshape(len(values), -1).T
    )
    fit = msgspec.json.decode(timed_command("fit", data(FILE), "--models", "ln-msf-sbekk", "--to", LAST, "--json")[2])
    own, seconds = fit["parameters"], fit["cpu_seconds"]
    size = min(parameter["ess"] for parameter in own.values())
    rows = [
        [
            "`volstream fit`",
            *(f"{own[name]['mean']:.3f} ({own[name]['sd']:.3f})" for name in SHOWN),
            f"{size:.0f}",
            f"{seconds:.0f}",
        ],
        [
            "NUTS",
            *(f"{draws[name].mean():.3f} ({draws[name].std():.3f})" for name in SHOWN),
            f"{peer_size:.0f}",
            f"{peer_seconds:.0f}",
        ],
    ]
    publish("nuts", table(["", *SHOWN, "smallest ESS", "CPU s"], rows))


if __name__ == "__main__":
    main()
