"""Time and memory of reading a long CSV log and learning from it, against pandas reading the same file."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import stochhinf as sh

from timing import FIRST, peak_megabytes, seconds


def write(path, rows):
    rng, t = np.random.default_rng(0), 0.01 * np.arange(1000)
    for part in range(rows // 1_000_000):
        u, v = rng.standard_normal((2, 1, 1000, 1000))
        data = FIRST[0].simulate(t, [2, 3], u=u, v=v, seed=rng)
        frame = pd.DataFrame(np.vstack([data.x, data.u, data.v]).reshape(4, -1).T, columns=["a", "b", "u", "v"])
        frame = frame.assign(t=np.tile(t, 1000), run=1000 * part + np.arange(1000).repeat(1000))
        frame.round(6).to_csv(path, mode="a", header=not part, index=False)


def run():
    for rows in 1_000_000, 10_000_000:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "log.csv"
            write(path, rows)
            read = partial(
                sh.TrajectoryData.from_file, path, states=["a", "b"], controls="u", disturbances="v", run="run"
            )
            learn = partial(sh.ModelFreePI(progress=False).solve, read(), FIRST[1])
            ours, theirs = seconds(read), seconds(partial(pd.read_csv, path))
            memory, arrays = peak_megabytes(read), 5 * 8 * rows / 1e6  # The time and four signals.
            print(
                f"{rows:>10,} rows: read in {ours:.1f} s ({ours / theirs:.1f} times pandas) and "
                f"{memory:.0f} MB ({memory / arrays:.2f} times its arrays); learned in {seconds(learn):.1f} s and "
                f"{peak_megabytes(learn):.0f} MB",
                flush=True,
            )
