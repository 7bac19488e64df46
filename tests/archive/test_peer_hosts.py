from slicevault.archive.access.peer_permissions import allowed_services
from slicevault.catalog import tables


def test_a_peer_may_be_a_network(open_archive):
    archive = open_archive(peers=[{"ae_title": "WS", "host": "192.0.2.0/25", "allow": "find"}])
    callers = [("WS", "192.0.2.9"), ("WS", "::ffff:192.0.2.9"), ("WS", "192.0.2.200"), ("OTHER", "192.0.2.9")]
    assert [allowed_services(archive, *caller) for caller in callers] == [{"find"}, {"find"}, None, None]


def test_a_stored_peer_whose_host_would_now_be_refused_shuts_nobody_out(archive):
    with archive.catalog.write() as connection:
        for title, host in (("ANY", "0.0.0.0"), ("WS", "192.0.2.9:104")):
            peer = {"ae_title": title, "host": host}
            connection.execute(tables.peers.insert(), peer | {"peer": peer | {"port": None}})
    assert allowed_services(archive, "WS", "192.0.2.9") == {"store"}
