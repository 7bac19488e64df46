import pytest

from slicevault.settings import SettingsError, load_settings

CONFIG = """
quiet_seconds = 5  # Zürich
ae_title = "FROM_FILE"
http_port = 1

[[peers]]
ae_title = "VIEWER"
host = "127.0.0.1"
port = 11113
allow = ["Store", "find"]

[[rules]]
match = { modality = "ct" }
codec = "SetNet"
effort = "MAX"
"""


@pytest.fixture
def load(tmp_path):
    def load_(content, environment=None, **flags):
        (tmp_path / "config.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(tmp_path / "config.toml", environment or {}, **flags)

    return load_


def test_a_flag_beats_the_environment_which_beats_the_file(load):
    settings = load(CONFIG, {"SLICEVAULT_AE_TITLE": "FROM_ENV", "SLICEVAULT_HTTP_PORT": "2"}, http_port=3, host=None)
    assert (settings.quiet_seconds, settings.ae_title, settings.http_port, settings.host) == (
        5,
        "FROM_ENV",
        3,
        "127.0.0.1",
    )


def test_names_are_taken_in_any_letter_case(load):
    settings = load(CONFIG)
    assert settings.peers[0].allow == ("store", "find")
    assert (settings.rules[0].match, settings.rules[0].codec) == ({"Modality": ("ct",)}, "setnet")


def test_tables_can_come_from_the_environment_as_json(load):
    assert load("", {"SLICEVAULT_RULES": '[{"codec": "dpcm"}]'}).rules[0].codec == "dpcm"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_means_the_same_however_it_was_saved(load, encoding, line_end):
    assert load(CONFIG.replace("\n", line_end).encode(encoding)) == load(CONFIG)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("quiet_second = 1", "no setting 'quiet_second'. Did you mean 'quiet_seconds'"),
        ("quiet_seconds = -1", "quiet_seconds: .*greater than or equal to 0"),
        ("ae_title = 'MUCH_TOO_LONG_A_TITLE'", "ae_title: an AE title is 1 to 16"),
        ("[[peers]]\nae_title = 'A'", r"peers\[1\].host: Field required"),
        ("[[peers]]\nae_title = 'A'\nhost = 'h'\nallow = ['retreive']", r"peers\[1\].allow: .*Did you mean 'retrieve'"),
        ("[[rules]]\n[[rules]]\ncodec = 'spiht'", r"rules\[2\].codec: .*Did you mean 'spiht3d'.*cas-nnp"),
        ("[[rules]]\nmatch = { Modalty = 'CT' }", r"rules\[1\].match: .*Did you mean 'Modality'"),
        ("[[rules]]\noptions = { efort = 'max' }", "Did you mean 'effort'"),
        ("[[rules]]\nefort = 'max'", "Did you mean 'effort'"),
        ("[[rules]]\neffort = 'most'", "one of 'fast', 'default', 'max'"),
        ("[[rules]]\nmax_eror = 2", "Did you mean 'max_error'"),
        ("[[rules]]\nmax_error = true", "max_error: .*integer"),
        ("[[rules]]\nafter_days = 3", "has no max_error"),
        ("host = localhost", "not valid TOML.*line 1.*quotes"),
        ("host = \u201clocalhost\u201d", "curly quotes"),
        ("\nhost = 'é'".encode("latin-1"), "line 2 is not UTF-8"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_the_nearest_valid_name(load, content, message):
    with pytest.raises(SettingsError, match=f"config.toml.*{message}"):
        load(content)


def test_a_missing_file_is_an_error(tmp_path):
    with pytest.raises(SettingsError, match="Cannot read the config file"):
        load_settings(tmp_path / "mistyped.toml", {})


def test_a_mistake_in_the_environment_names_the_variable(load):
    with pytest.raises(SettingsError, match="In SLICEVAULT_HTTP_PORT"):
        load("", {"SLICEVAULT_HTTP_PORT": "eighty"})
