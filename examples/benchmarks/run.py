"""Run all benchmarks, or those that are named."""

import os
import platform
import sys

import digital
import jumps
import learning
import logs
import mixed_sensitivity
import numpy as np
import outputs
import ranges
import scale
import scipy
import sensors
import simulation
import solve
import specs
import structures
import sweeps

BENCHMARKS = {
    "solve": solve.small_and_medium,
    "large": solve.large,
    "routes": solve.routes,
    "refusals": solve.refusals,
    "sweeps": sweeps.run,
    "digital": digital.run,
    "sensors": sensors.run,
    "waits": sensors.waits,
    "mixed": mixed_sensitivity.run,
    "structures": structures.run,
    "ranges": ranges.run,
    "specs": specs.run,
    "jumps": jumps.run,
    "learning": learning.run,
    "workers": scale.workers,
    "starts": scale.starts,
    "signals": scale.signals,
    "outputs": outputs.run,
    "simulation": simulation.run,
    "logs": logs.run,
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"The benchmarks are: {' '.join(BENCHMARKS)}.")
    versions = f"Python {platform.python_version()}, numpy {np.__version__}, scipy {scipy.__version__}"
    print(f"{platform.machine()}, {os.cpu_count()} cores; {versions}")
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n== {name} ==", flush=True)
        BENCHMARKS[name]()
