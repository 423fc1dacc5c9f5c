"""What the manual shows as text must work too: the README, the table of calls, and the servo's C code."""

import re
import runpy
import shutil
import subprocess
from pathlib import Path

import control
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
TUTORIALS = ROOT / "docs" / "tutorials"


def test_readme_runs_and_draws_its_figure(tmp_path, monkeypatch, capsys):
    (tmp_path / "docs").mkdir()
    for name in "README.md", "docs/draw_readme.py":
        shutil.copy(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    runpy.run_path("docs/draw_readme.py")
    assert "all checks hold" in capsys.readouterr().out and (tmp_path / "docs" / "response.png").exists()


@pytest.mark.filterwarnings("ignore:The figure layout has changed")
def test_each_call_in_the_table_runs_and_the_numbers_agree():
    page = (TUTORIALS / "11_python_control.py").read_text(encoding="utf-8")
    table, rest = page.split("# The names in the table are these:")
    names, compared = {}, 0
    exec(rest.split("# %%")[0], names)
    for row in table.split("#    * - ")[2:]:
        texts = (" ".join(cell.replace("#", "").split()) for cell in row.split("#      - ")[:2])
        cells = [re.match(r"``([^`]*\([^`]*)``", text) for text in texts]
        found = [eval(cell[1], names) for cell in cells if cell]
        if len(found) == 2 and isinstance(found[0], (np.ndarray, float, bool)):
            np.testing.assert_allclose(*found, rtol=1e-5, atol=1e-9, err_msg=row)
            compared += 1
    assert compared == 10


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_c_code_of_the_servo_runs_its_controller(tmp_path):
    page = TUTORIALS / "03_servo.py"
    design = runpy.run_path(str(page))["design"]
    design.to_c(tmp_path / "servo", limits=12)
    handler = re.findall(r"^#    (.*)", page.read_text(encoding="utf-8").split("code-block:: c")[1], re.MULTILINE)
    board = [
        f"static float {name}(void) {{ return read[{i}]; }}"
        for i, name in enumerate(["angle", "speed", "current", "target"])
    ]
    head = '#include <stdio.h>\n#include "servo.h"\nstatic float read[4];\n#define set_voltage(u) printf("%.9g ", u)'
    main = """int main(void) {
        servo_reset(&state);
        while (scanf("%f %f %f %f", read, read + 1, read + 2, read + 3) == 4) every_5_ms();
    }"""
    (tmp_path / "main.c").write_text("\n".join([head, *board, *handler, main]))
    subprocess.run(["cc", "-Wall", "-Werror", "main.c", "servo.c", "-o", "servo"], cwd=tmp_path, check=True)
    y = 0.3 * np.random.default_rng(0).standard_normal((50, 4))
    run = subprocess.run(
        tmp_path / "servo", input=" ".join(map(str, y.flat)), capture_output=True, text=True, check=True
    )
    wanted = control.input_output_response(design.controller(limits=12), 0.005 * np.arange(50), y.T, squeeze=False)
    np.testing.assert_allclose(np.array(run.stdout.split(), float), wanted.outputs[0], atol=1e-4)
