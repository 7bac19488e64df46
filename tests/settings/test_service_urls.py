import pytest

from slicevault.settings import SettingsError, load_settings
from slicevault_workers.broker import celery_app
from tests.support.services import Redis


@pytest.mark.parametrize(
    ("name", "url", "cause"),
    [
        ("broker_url", "redis://:secret@host/0?db=3", "does not take the option db"),
        ("broker_url", "redis://:secret@host/0?ssl_cert_reqs=required", "does not take the option ssl_cert_reqs"),
        ("broker_url", "rediss://:secret@host/0?ssl_cert_reqs=requird", "takes one of required"),
        ("broker_url", "redis://:secret@host/0?socket_timeout=0", "above 0"),
        ("broker_url", "redis://:secret@host/queue", "number of a database"),
        ("broker_url", "redis://:secret#1@host/0", "Percent-encode"),
        ("broker_url", "redis://:1;secret@host/0", "Percent-encode"),
        ("s3_url", "s3://bucket/prefix?region=eu-west-1", "settings of their own"),
        ("s3_url", "s3://key:secret@bucket", "settings of their own"),
        ("mirror", "s3://bucket/a#b", "s3://BUCKET/PREFIX"),
        ("s3_endpoint", "https://key:secret@host", "settings of their own"),
        ("mirror_s3_endpoint", "https://host:port", "no number"),
    ],
)
def test_what_would_be_dropped_is_refused_without_the_password(name, url, cause):
    with pytest.raises(SettingsError, match=cause) as refusal:
        load_settings(environment={f"SLICEVAULT_{name.upper()}": url})
    assert "secret" not in str(refusal.value)


@pytest.mark.slow
def test_the_brokers_options_reach_its_connections():
    redis = Redis().start()
    try:
        app = celery_app(redis.url.removesuffix("0") + "3?socket_timeout=2.5&client_name=pacs")
        with app.connection_for_write() as connection:
            client = connection.default_channel.client
            assert (client.client_info()["name"], client.client_info()["db"]) == ("pacs", 3)
            assert client.connection_pool.connection_kwargs["socket_timeout"] == 2.5
    finally:
        redis.kill()
