import re
from pathlib import Path

from slicevault.settings import Peer, Rule, Settings, load_settings
from slicevault.settings.destinations import DicomwebServer

PAGE = (Path(__file__).parents[2] / "docs" / "configuration.md").read_text()


def test_the_page_lists_every_setting_and_no_other():
    assert set(re.findall(r"^\| `(\w+)` \|", PAGE, re.MULTILINE)) == {
        *Settings.model_fields,
        *Peer.model_fields,
        *Rule.model_fields,
        *DicomwebServer.model_fields,
    }


def test_the_pages_example_loads(tmp_path):
    (tmp_path / "config.toml").write_text(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    assert load_settings(tmp_path / "config.toml", {}).rules[0].options == {"effort": "max"}
