"""The wheel, away from the checkout."""

import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from tests.support.objects import file_bytes, series
from tests.support.server import Server, uids_of

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_wheel_does_the_whole_job(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    venv.create(tmp_path / "env")
    python = tmp_path / "env" / "bin" / "python"
    install = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-deps", "--no-index"]
    subprocess.run([*install, *tmp_path.glob("*.whl")], check=True)
    # A plain path lends the dependencies without the checkout, which only a .pth file there would add.
    (next((tmp_path / "env").glob("lib/*/site-packages")) / "dependencies.pth").write_text(
        sysconfig.get_path("purelib")
    )
    assert str(ROOT / "codecs") not in subprocess.check_output([python, "-c", "import sys; print(sys.path)"], text=True)

    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert [name for name in wheel.namelist() if not name.startswith("slice")] == []
    assert subprocess.check_output([python, "-m", "slicevault", "--version"], text=True).startswith("slicevault ")

    (tmp_path / "run" / "slicevault").mkdir(parents=True)
    (tmp_path / "run" / "slicevault" / "__init__.py").write_text("raise SystemExit('a stranger of the same name')")
    server, datasets = Server(tmp_path / "run", command=python.with_name("slicevault")).start(), series()
    try:
        server.stow(datasets)
        server.wait_packed()
        assert server.retrieve(*uids_of(datasets[0])[:2]) == list(map(file_bytes, datasets))
        assert "<title>slicevault" in server.http.get("/").text
    finally:
        server.stop()
