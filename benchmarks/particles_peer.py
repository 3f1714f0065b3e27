"""Times the bootstrap filter of the `particles` package. Runs in that package's environment.

Usage: python particles_peer.py RETURNS.npy PARTICLES MU PHI SIGMA
"""

import json
import sys
import time

import numpy as np
import particles
from particles import state_space_models


def main() -> None:
    returns, count = np.load(sys.argv[1]), int(sys.argv[2])
    mu, phi, sigma = map(float, sys.argv[3:])
    model = state_space_models.StochVol(mu=mu, rho=phi, sigma=sigma)

    def run(data: np.ndarray) -> float:
        # Its defaults are ours: systematic resampling once the ESS is under a half.
        smc = particles.SMC(fk=state_space_models.Bootstrap(ssm=model, data=data), N=count)
        smc.run()
        return float(smc.logLt)

    run(returns[:200])  # compiles its resampler
    started = time.perf_counter()
    log_likelihood = run(returns)
    print(json.dumps({"seconds": time.perf_counter() - started, "log_likelihood": log_likelihood}))


if __name__ == "__main__":
    main()
