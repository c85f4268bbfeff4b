"""Imports run one way, and only the top layers need GNU Radio."""

import ast
import subprocess
import sys
from pathlib import Path

from gnuradio import mlnc

PACKAGE = Path(mlnc.__file__).parent
LAYERS = [
    ("constellation", "kernels"),
    ("design", "detection"),
    ("link", "recordings"),
    ("transport",),
    ("simulation",),
    ("experiment",),
    ("blocks",),
    ("cli",),
]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def test_imports_run_one_way():
    checked = 0
    for path in PACKAGE.glob("*/**/*.py"):
        parts = path.relative_to(PACKAGE).parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and node.module:
                assert RANKS.get(node.module.split(".")[0], 0) <= RANKS[parts[0]], path
                checked += 1
    assert checked > 20


def test_the_lower_layers_work_without_gnu_radio():
    modules = [
        "gnuradio.mlnc." + ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        for path in PACKAGE.glob("*/**/[a-z]*.py")
        if RANKS[path.relative_to(PACKAGE).parts[0]] < RANKS["blocks"]
    ]
    program = f"""
import importlib, sys, types
sys.modules["gnuradio"] = namespace = types.ModuleType("gnuradio")
namespace.__path__, sys.modules["pmt"] = [{str(PACKAGE.parent)!r}], None
sys.modules["gnuradio.gr"] = None
for name in {modules}:
    importlib.import_module(name)
from gnuradio import mlnc
print(mlnc.Detector(mlnc.design_constellation(1, 1, 10), 0.1).detect([[0, 1.4]]))
"""
    result = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, timeout=60
    )
    assert result.stdout == "[0 1]\n", result.stderr
