"""The rival: NumPyro's NUTS on a Poisson model with AR(1) log-intensity. Prints its seconds.

The model differs from the shot noise, but it is what a user would fit in its place. The path is
sampled directly, which suits counts this large, and the two chains run on two cores. The time
includes JAX's compilation, which every new process pays.
"""

import time

import jax
import jax.numpy as jnp
import numpyro
from numpyro import distributions, infer

import coxnb

numpyro.set_host_device_count(2)
model = coxnb.datasets.true_model("ausi_like").subset(["NSW"])
counts = jnp.array(model.simulate(1826, seed=1).counts["count"].to_numpy())


def poisson_ar1():
    level = numpyro.sample("level", distributions.Normal(jnp.log(counts.mean()), 1))
    memory = numpyro.sample("memory", distributions.Uniform(-1, 1))
    sd = numpyro.sample("sd", distributions.HalfNormal(1))
    anywhere = distributions.ImproperUniform(distributions.constraints.real, (), (len(counts),))
    x = numpyro.sample("x", anywhere)
    numpyro.factor("first", distributions.Normal(0, sd / jnp.sqrt(1 - memory**2)).log_prob(x[0]))
    numpyro.factor("rest", distributions.Normal(memory * x[:-1], sd).log_prob(x[1:]).sum())
    numpyro.sample("counts", distributions.Poisson(jnp.exp(level + x)), obs=counts)


start = time.perf_counter()
kernel = infer.NUTS(poisson_ar1)
sampler = infer.MCMC(kernel, num_warmup=1000, num_samples=1000, num_chains=2, progress_bar=False)
sampler.run(jax.random.PRNGKey(1))
sampler.get_samples()["level"].block_until_ready()
print(time.perf_counter() - start)
