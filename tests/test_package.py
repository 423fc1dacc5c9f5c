"""Promises about the package as a whole: its layers, and the documentation of its interface."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import stochhinf as sh

ROOT = Path(sh.__file__).parent
LAYERS = [
    "errors _common",
    "linalg",
    "iteration",
    "system cost data simulation conversion",
    "io",
    "learning",
    "solution analysis plotting",
    "solvers",
    "__init__ conftest",
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names.split()}


@pytest.mark.parametrize("path", sorted(ROOT.rglob("*.py")), ids=lambda path: str(path.relative_to(ROOT)))
def test_imports_point_downwards(path):
    parts, source = path.relative_to(ROOT).with_suffix("").parts, path.read_text(encoding="utf-8")
    # Only imports at the top count: TrajectoryData calls on io when it reads or saves.
    for node in ast.parse(source).body:
        if isinstance(node, ast.ImportFrom) and node.level == len(parts):
            targets = [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]
            assert max(LEVEL[target] for target in targets) <= LEVEL[parts[0]]
    assert "pyplot" not in source or parts[0] in ("plotting", "conftest")


def public_callables():
    for name in sh.__all__:
        thing = getattr(sh, name)
        yield pytest.param(thing, id=name)
        for member in vars(thing) if inspect.isclass(thing) else ():
            if not member.startswith("_") and inspect.isroutine(getattr(thing, member)):
                yield pytest.param(getattr(thing, member), id=f"{name}.{member}")


@pytest.mark.parametrize("thing", list(public_callables()))
def test_every_argument_is_documented_with_an_example(thing):
    doc = inspect.getdoc(thing)
    function = thing.__init__ if inspect.isclass(thing) else thing
    arguments = set(inspect.signature(function).parameters) - {"self", "args", "kwargs"}
    documented = {name for names in re.findall(r"^([\w, ]+) : ", doc, re.MULTILINE) for name in names.split(", ")}
    assert ">>>" in doc and arguments <= documented
