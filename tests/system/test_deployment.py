"""The systemd unit and the compose file, each read by the real program. Neither starts anything."""

import json
import re
import shlex
from pathlib import Path

import pytest

from slicevault.settings import load_settings
from tests.support.server import COMMAND, slicevault
from tests.support.tools import run_tool

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
SECRETS = ("ADMIN_TOKEN", "POSTGRES_PASSWORD", "REDIS_PASSWORD", "S3_SECRET_KEY")


def test_systemd_has_nothing_to_say_against_the_unit_and_its_command_exists(tmp_path):
    text = (ROOT / "slicevault.service").read_text().replace("/opt/slicevault/bin/slicevault", str(COMMAND))
    (unit := tmp_path / "slicevault.service").write_text(text)
    result = run_tool("systemd-analyze", "verify", unit)
    assert "slicevault" not in result.stdout + result.stderr  # It only warns of a key that it does not know.
    _, *arguments = shlex.split(re.search(r"^ExecStart=(.*)", text, re.MULTILINE)[1])
    assert slicevault(*arguments, "--help").returncode == 0


def compose_config(folder, names):
    (folder / "env").write_text("".join(f"{name}=0123abcd\n" for name in names))
    files = ("--file", ROOT / "docker-compose.yml", "--env-file", folder / "env")
    return run_tool("docker-compose", *files, "config", "--format", "json", check=False)


def test_compose_gives_each_role_valid_settings_and_every_image_a_release(tmp_path):
    result = compose_config(tmp_path, SECRETS)
    assert (result.returncode, result.stderr) == (0, "")
    services = json.loads(result.stdout)["services"]
    for role in ("api", "listener", "worker", "scheduler"):
        assert load_settings(environment=services.pop(role)["environment"]).s3_secret_key == "0123abcd"
    images = [each["image"] for each in services.values()]
    images += re.findall(r"^FROM (\S+)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    assert len(images) == 5
    assert all(re.search(r"postgres:\d+\.\d+|:v?\d+\.\d+\.\d+", each) for each in images), images


@pytest.mark.parametrize("missing", SECRETS)
def test_compose_names_a_secret_that_is_missing(tmp_path, missing):
    result = compose_config(tmp_path, set(SECRETS) - {missing})
    assert result.returncode != 0
    assert f"{missing} is missing" in result.stderr
