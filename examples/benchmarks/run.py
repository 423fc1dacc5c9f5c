"""Run all benchmarks, or those named: solve large refusals digital sensors learning outputs simulation logs."""

import os
import platform
import sys

import digital
import learning
import logs
import numpy as np
import outputs
import scipy
import sensors
import simulation
import solve

BENCHMARKS = {
    "solve": solve.small_and_medium,
    "large": solve.large,
    "refusals": solve.refusals,
    "digital": digital.run,
    "sensors": sensors.run,
    "learning": learning.run,
    "outputs": outputs.run,
    "simulation": simulation.run,
    "logs": logs.run,
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(__doc__)
    versions = f"Python {platform.python_version()}, numpy {np.__version__}, scipy {scipy.__version__}"
    print(f"{platform.machine()}, {os.cpu_count()} cores; {versions}")
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n== {name} ==", flush=True)
        BENCHMARKS[name]()
