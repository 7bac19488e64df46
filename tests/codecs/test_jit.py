import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import slicecodecs

HELPER = "from slicecodecs.jit import inline\n@inline\ndef step():\n    return {}\n"
CALLER = """
from slicecodecs.helper import step
from slicecodecs.jit import kernel
@kernel()
def run():
    return step()
"""
SCRIPT = "from slicecodecs.caller import run; print(run(), sum(run.stats.cache_hits.values()))"


@pytest.fixture
def package(tmp_path):
    """A copy of jit.py with a kernel whose helper is in another file."""
    folder = tmp_path / "slicecodecs"
    folder.mkdir()
    shutil.copy(Path(slicecodecs.__file__).with_name("jit.py"), folder)
    for name, text in {"__init__": "", "helper": HELPER.format(1), "caller": CALLER}.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def result_and_hits(package, **environment):
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", SCRIPT]
    return subprocess.check_output(command, cwd=package.parent, env=inherited | environment, text=True).split()


def test_the_cache_is_used_until_an_imported_helper_changes(package):
    assert result_and_hits(package) == ["1", "0"]
    assert result_and_hits(package) == ["1", "1"]
    (package / "helper.py").write_text(HELPER.format(2))
    assert result_and_hits(package) == ["2", "0"]


def test_kernels_compile_where_no_cache_can_be_written(package):
    (package / "__pycache__").touch()
    nowhere = str(package / "__pycache__" / "home")
    assert result_and_hits(package, HOME=nowhere, XDG_CACHE_HOME=nowhere) == ["1", "0"]
