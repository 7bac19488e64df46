from pydicom import uid

from slicevault.archive.packing import older_sets
from slicevault.catalog import tables
from tests.codecs.volumes import phantom
from tests.support.archives import pack_all
from tests.support.compressed import compressed


def test_a_sets_page_says_what_was_not_recompressed_and_older_sets_are_repacked(web, dashboard):
    web.add(compressed(phantom((2, 48, 56)), uid.HTJ2KLossless), packed=True)
    dashboard.sign_in(web.url).open("sets/1")
    dashboard.shows("Not recompressed. High-Throughput JPEG 2000")

    with web.archive.catalog.write() as connection:
        connection.execute(tables.sets.update().values(pack_version=None))
    dashboard.open("sets")
    dashboard.shows("1 set to go")
    dashboard.button("Repack all").click()
    dashboard.button("Stop").wait_for()
    older_sets.queue_next(web.archive)
    pack_all(web.archive)
    older_sets.queue_next(web.archive)
    dashboard.shows("All have been repacked")
    dashboard.shows("1 set repacked")
