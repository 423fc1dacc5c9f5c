"""Run the README's code in this folder, which draws its figure again."""

import os
import re
from pathlib import Path

folder = Path(__file__).resolve().parent
(code,) = re.findall(r"```python\n(.*?)```", (folder.parent / "README.md").read_text(encoding="utf-8"), re.DOTALL)
os.chdir(folder)
exec(code, {})
