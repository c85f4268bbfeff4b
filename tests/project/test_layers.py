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
    ("blocks", "radio"),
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
    ] + ["gnuradio.mlnc.cli.rx", "gnuradio.mlnc.cli.tx"]
    program = f"""
import importlib, sys, types
sys.modules["gnuradio"] = namespace = types.ModuleType("gnuradio")
namespace.__path__, sys.modules["pmt"] = [{str(PACKAGE.parent)!r}], None
sys.modules["gnuradio.gr"] = None
for name in {modules}:
    importlib.import_module(name)
from gnuradio import mlnc
from gnuradio.mlnc import *
print(mlnc.Detector(mlnc.design_constellation(1, 1, 10), 0.1).detect([[0, 1.4]]))
"""
    result = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, timeout=60
    )
    assert result.stdout == "[0 1]\n", result.stderr


def test_a_type_checker_sees_every_public_name(tmp_path):
    names = [name for name in dir(mlnc) if not name.startswith("_")]
    lines = [f"reveal_type(mlnc.{name})" for name in names]
    lines += ['mlnc.Transmitter(mlnc.Constellation.load("bench-6")).burst("text")', "mlnc.absent"]
    (tmp_path / "use.py").write_text("import gnuradio.mlnc as mlnc\n" + "\n".join(lines))
    # Other libraries' types are no part of the question, and take most of the time.
    skipping = "[mypy]\n[mypy-numpy.*,scipy.*,matplotlib.*,PyQt5.*,rich.*]\nfollow_imports=skip\n"
    (tmp_path / "mypy.ini").write_text(skipping + "follow_imports_for_stubs=True")
    command = [sys.executable, "-m", "mypy", "use.py"]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=150).stdout
    assert said.count('Revealed type is "def (') == len(names), said
    assert ('incompatible type "str"' in said, 'no attribute "absent"' in said) == (True, True)
