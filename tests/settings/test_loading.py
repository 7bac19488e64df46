from pathlib import Path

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
        ("[[peers]]\nae_title = 'A'", r"peers\[1\].host: it is required"),
        ("[[peers]]\nae_title = 'A'\nhost = 'h'\nallow = ['retreive']", r"peers\[1\].allow: .*Did you mean 'retrieve'"),
        ("[[rules]]\n[[rules]]\ncodec = 'spiht'", r"rules\[2\].codec: .*Did you mean 'spiht3d'.*cas-nnp"),
        ("[[rules]]\nmatch = { Modalty = 'CT' }", r"rules\[1\].match: .*Did you mean 'Modality'"),
        ("[[rules]]\noptions = { efort = 'max' }", "Did you mean 'effort'"),
        ("[[rules]]\nefort = 'max'", "Did you mean 'effort'"),
        ("[[rules]]\neffort = 'most'", "one of 'fast', 'default', 'max'"),
        ("[[rules]]\nmax_eror = 2", "Did you mean 'max_error'"),
        ("[[rules]]\nmax_error = true", "max_error: give a number"),
        ("[[rules]]\nmax_error = '2'", "max_error: write a whole number, with no quotes"),
        ("[[rules]]\nmax_error = 2\nafter_days = true", "after_days: give a number"),
        ("audit_days = true", "audit_days: give a number"),
        ("hl7_port = false", "hl7_port: give a number.*leave this setting out"),
        ("[[peers]]\nae_title = 'A'\nhost = 'h'\nport = true", "port: give a number"),
        ("cache_megabytes = '2 GB'", "with no unit"),
        ("peers = 'PACS'", r"below a line \[\[peers\]\]"),
        ("data = ''", "data: it is empty"),
        ("tls_certificate = ''", "tls_certificate: it is empty"),
        (r"mirror = '\\nas\images'", "mount the share"),
        ("mirror = '//nas/images'", "mount the share"),
        ("[[peers]]\nae_title = 'PACS'\nhost = 'h'\n[[forward]]\nto = 'pacs'", "AE title is 'PACS'"),
        ("workers = 1\nhttp_tls = True", "line 2.*in lower case"),
        ("; old\nworkers = 1", "A comment starts with #"),
        ("workers: 1", "name = value"),
        ("quiet_seconds = 1,5", "no comma"),
        ("[[rules]]\nmatch = {\nModality = 'CT' }", "on one line"),
        ("[[rules]]\nafter_days = 3", "has no max_error"),
        ("```toml\nworkers = 1\n```", "Remove the lines of backticks"),
        ("host = localhost", "not valid TOML.*line 1.*quotes"),
        ("host = \u201clocalhost\u201d", "curly quotes"),
        ("\nhost = 'é'".encode("latin-1"), "line 2 is not UTF-8"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_the_nearest_valid_name(load, content, message):
    with pytest.raises(SettingsError, match=f"config.toml.*{message}"):
        load(content)


def test_a_path_may_start_in_the_home_folder(load):
    assert load("tls_key = '~/key.pem'").tls_key == Path.home() / "key.pem"


def test_a_missing_file_is_an_error(tmp_path):
    with pytest.raises(SettingsError, match="Cannot read the config file"):
        load_settings(tmp_path / "mistyped.toml", {})


def test_a_mistake_in_the_environment_names_the_variable(load):
    with pytest.raises(SettingsError, match="In SLICEVAULT_HTTP_PORT"):
        load("", {"SLICEVAULT_HTTP_PORT": "eighty"})


@pytest.mark.parametrize(
    ("variable", "meant"),
    [
        ("SLICEVAULT_DATA_DIR", "SLICEVAULT_DATA"),
        ("SLICEVAULT_AETITLE", "SLICEVAULT_AE_TITLE"),
        ("SLICEVAULT_CONFIG_FILE", "SLICEVAULT_CONFIG"),
        ("SLICEVAULT_TOKEN", "SLICEVAULT_ADMIN_TOKEN"),
        ("slicevault_workers", "SLICEVAULT_WORKERS"),
    ],
)
def test_an_unknown_variable_is_named_with_the_nearest_setting_and_without_its_value(load, caplog, variable, meant):
    assert load("", {variable: "s3cret", "SLICEVAULT_HOST": "::1", "OTHER": "1"}) == load("host = '::1'")
    assert caplog.messages == [f"{variable} is ignored: there is no such setting. Did you mean {meant}?"]


def test_the_variables_of_a_kubernetes_service_do_not_stop_the_start(load, caplog):
    variables = {"SLICEVAULT_SERVICE_HOST": "192.0.2.9", "SLICEVAULT_DICOM_PORT": "tcp://192.0.2.9:104"}
    assert load("", variables) == load("")
    assert all(name in caplog.text for name in variables)


@pytest.mark.parametrize(
    ("typed", "host", "port"),
    [
        ("192.0.2.1:104", "192.0.2.1", 104),
        ("pacs.example.org:11112", "pacs.example.org", 11112),
        ("[2001:db8::1]:104", "2001:db8::1", 104),
        ("2001:db8::1:104", "2001:db8::1:104", None),
        ("192.000.002.010", "192.0.2.10", None),
        ("192.0.2.7/255.255.255.0", "192.0.2.0/24", None),
    ],
)
def test_a_peers_host_is_read_as_people_write_it(load, typed, host, port):
    [peer] = load(f"[[peers]]\nae_title = 'A'\nhost = '{typed}'").peers
    assert (peer.host, peer.port) == (host, port)


PEER = "[[peers]]\nae_title = 'A'\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PEER + "host = '192.0.2.*'", "not an address, a host name or a network such as 192.0.2.0/24"),
        (PEER + "host = '192.0.2.1-192.0.2.9'", "a network such as"),
        (PEER + "host = '192.0.2.256'", "not an address"),
        (PEER + "host = 'dicom://pacs:104'", "not an address"),
        (PEER + "host = '0.0.0.0'", "no caller has the address"),
        (PEER + "host = 'pacs:104'\nport = 105", "Write the host alone"),
        (PEER + "host = '192.0.2.0/24'\nport = 104", "a network cannot be called"),
        (PEER + "host = 'h'\n\nquiet_seconds = 5", r"quiet_seconds stands below \[\[peers\]\].*Move it above"),
        (PEER + "host = 'h'\n\nhost = '0.0.0.0'", "own settings go above the first table"),
        ("[[rules]]\n[rules.options]\nworkers = 2", r"workers stands below \[\[rules\]\]"),
        ("[[rules]]\n[rules.match]\nModality = 'CT'\nmax_error = 2", "max_error is read as part of match"),
        ("max_error = 2", r"Put it below a line \[\[rules\]\]"),
        ("[server]\nhttp_port = 80", r"no table \[server\]. Remove that line"),
        ("host = '0.0.0.0:8080'", "The ports are http_port and dicom_port"),
        ("s3_url = 'bucket'", "s3://BUCKET/PREFIX"),
        ("mirror_s3_endpoint = 'minio:9000'", "https://HOST:PORT"),
        ("database_url = 'mysql://h/n'", "postgresql://USER"),
        ("broker_url = 'amqp://h'", "redis://"),
    ],
)
def test_a_misplaced_setting_or_a_wrong_address_gets_told_what_to_write(load, content, message):
    with pytest.raises(SettingsError, match=message):
        load(content)
