"""A run that compiles its kernels, and one that finds them cached, agree to the last bit."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import numpy as np, streamsv
returns = np.random.default_rng(0).normal(0, 0.01, 100)
table = streamsv.create_filter("exact-learning", particles=203).update_many(returns)
print(b"".join(column.tobytes() for column in table.values()).hex())
"""


@pytest.mark.long
def test_results_do_not_depend_on_the_cache(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", SCRIPT]
    compiled = subprocess.check_output(command, env=environment)
    assert any(tmp_path.rglob("*.nbc"))
    assert subprocess.check_output(command, env=environment) == compiled
