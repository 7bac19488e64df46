import pytest

from slicevault.archive.access import api_tokens, browser_sessions
from slicevault.archive.access.api_tokens import Holder
from slicevault.archive.access.peer_permissions import allowed_services
from slicevault.archive.access.secret_hash import secret_hash
from slicevault.archive.errors import StateError
from slicevault.catalog import credentials
from tests.support.archives import ADMIN

PEER = {"ae_title": "PACS", "host": "192.0.2.1", "allow": ["find"]}  # These addresses are compared, never called.


@pytest.mark.parametrize(
    ("title", "address", "accept_unknown", "expected"),
    [
        ("PACS", "192.0.2.1", False, {"find"}),
        ("PACS", "192.0.2.2", False, None),
        ("OTHER", "192.0.2.1", False, None),
        ("OTHER", "192.0.2.1", True, {"store"}),
        ("OTHER", "127.0.0.1", False, {"store"}),
    ],
)
def test_a_caller_is_a_peer_only_by_its_title_and_its_address(open_archive, title, address, accept_unknown, expected):
    archive = open_archive(peers=[PEER], accept_unknown_senders=accept_unknown)
    assert allowed_services(archive, title, address) == expected


def test_no_token_may_take_the_admins_name_since_its_sessions_would_be_the_admins(archive):
    with pytest.raises(StateError):
        api_tokens.create(archive, ADMIN, "admin", "read")


def test_with_no_admin_token_set_an_empty_one_is_not_the_admins(archive):
    assert api_tokens.holder_of(archive, "") is None


def test_a_session_that_has_no_token_is_not_taken_for_the_admins(archive):
    """As when a token is revoked just while its holder signs in."""
    secret = browser_sessions.start(archive, Holder("revoked", "read"))
    with archive.catalog.read() as connection:
        assert credentials.find_session(connection, b"", secret_hash(secret))
    assert browser_sessions.holder_of(archive, secret) is None
