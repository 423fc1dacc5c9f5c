import importlib
import sys

import stochhinf as sh
from stochhinf.io import readers

JSON_READER = """
import pandas as pd
from stochhinf.io.table import Table

SUFFIXES = (".json",)


def read(path, request):
    frame = pd.read_json(path)
    return Table(str(path), list(frame.columns), [frame.set_axis(range(frame.shape[1]), axis=1)])
"""


def test_a_new_format_is_one_new_file(tmp_path, monkeypatch, request):
    (tmp_path / "records.py").write_text(JSON_READER)
    (tmp_path / "run.json").write_text('{"t (ms)": [0, 10, 20], "Speed": [1, 2, 4], "volts": [0, 1, 1]}')
    monkeypatch.setattr(readers, "__path__", [*readers.__path__, str(tmp_path)])
    request.addfinalizer(lambda: sys.modules.pop(f"{readers.__name__}.records", None))
    importlib.invalidate_caches()
    data = sh.TrajectoryData.from_file(tmp_path, states="speed", controls="volts")
    assert data.t.tolist() == [0, 0.01, 0.02] and data.x.ravel().tolist() == [1, 2, 4]
