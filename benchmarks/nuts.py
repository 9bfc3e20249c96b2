"""The rival: NumPyro's NUTS on a Poisson model with AR(1) log-intensity.

The model differs from the shot noise, but it is what a user would fit in its place. The path is
sampled directly, which suits counts this large, and the two chains run on two cores.
"""

import jax
import jax.numpy as jnp
import numpyro
from numpyro import distributions, infer

numpyro.set_host_device_count(2)


def poisson_ar1(counts):
    level = numpyro.sample("level", distributions.Normal(jnp.log(counts.mean()), 1))
    memory = numpyro.sample("memory", distributions.Uniform(-1, 1))
    sd = numpyro.sample("sd", distributions.HalfNormal(1))
    anywhere = distributions.ImproperUniform(distributions.constraints.real, (), (len(counts),))
    x = numpyro.sample("x", anywhere)
    numpyro.factor("first", distributions.Normal(0, sd / jnp.sqrt(1 - memory**2)).log_prob(x[0]))
    numpyro.factor("rest", distributions.Normal(memory * x[:-1], sd).log_prob(x[1:]).sum())
    numpyro.sample("counts", distributions.Poisson(jnp.exp(level + x)), obs=counts)


def fit(table, seed):
    kernel = infer.NUTS(poisson_ar1)
    mcmc = infer.MCMC(kernel, num_warmup=1000, num_samples=1000, num_chains=2, progress_bar=False)
    mcmc.run(jax.random.PRNGKey(seed), jnp.array(table["count"].to_numpy()))
    return mcmc.get_samples()["level"].block_until_ready()
