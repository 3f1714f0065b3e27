"""Times the `particles` package. Runs in that package's environment.

Usage: python particles_peer.py bootstrap RETURNS.npy PARTICLES MU PHI SIGMA
       python particles_peer.py smc2 RETURNS.npy PARTICLES INNER_PARTICLES MOVES
"""

import json
import sys
import time

import numpy as np
import particles
from particles import distributions, smc_samplers, state_space_models


def bootstrap(returns: np.ndarray, count: int, mu: float, phi: float, sigma: float) -> dict:
    model = state_space_models.StochVol(mu=mu, rho=phi, sigma=sigma)
    # Its defaults are ours: systematic resampling once the ESS is under a half.
    smc = particles.SMC(fk=state_space_models.Bootstrap(ssm=model, data=returns), N=count)
    smc.run()
    return {"log_likelihood": float(smc.logLt)}


class Reparametrised(state_space_models.StochVol):
    """In the terms of our default priors."""

    def __init__(self, mu: float, share: float, variance: float) -> None:
        super().__init__(mu=mu, rho=2 * share - 1, sigma=np.sqrt(variance))


def smc2(returns: np.ndarray, count: int, inner: float, moves: float) -> dict:
    prior = distributions.StructDist(
        {
            "mu": distributions.Normal(np.log(returns[0] ** 2) + 1.2704, 10.0),
            "share": distributions.Beta(20.0, 1.5),
            "variance": distributions.InvGamma(2.5, 0.025),
        }
    )
    model = smc_samplers.SMC2(
        ssm_cls=Reparametrised,
        prior=prior,
        data=returns,
        init_Nx=int(inner),
        wastefree=False,
        len_chain=int(moves) + 1,
    )
    smc = particles.SMC(fk=model, N=count)
    with np.errstate(all="ignore"):  # Its random walk proposes values outside the prior.
        smc.run()
    theta = smc.X.theta
    means = {"phi": smc.W @ (2 * theta["share"] - 1), "sigma": smc.W @ np.sqrt(theta["variance"])}
    return {"log_likelihood": float(smc.logLt), **means}


def main() -> None:
    run = {"bootstrap": bootstrap, "smc2": smc2}[sys.argv[1]]
    returns, count, settings = np.load(sys.argv[2]), int(sys.argv[3]), map(float, sys.argv[4:])
    bootstrap(returns[:200], 100, -9, 0.9, 0.5)  # compiles its resampler
    started = time.perf_counter()
    result = run(returns, count, *settings)
    print(json.dumps({"seconds": time.perf_counter() - started, **result}))


if __name__ == "__main__":
    main()
