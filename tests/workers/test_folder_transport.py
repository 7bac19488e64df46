from concurrent.futures import ThreadPoolExecutor
from queue import Empty

import pytest

from slicevault_workers.broker import celery_app


@pytest.fixture
def open_queue(tmp_path):
    return lambda: celery_app(tmp_path).connection().SimpleQueue("hints", no_ack=True)


def drain(queue):
    taken = []
    while True:
        try:
            taken.append(queue.get_nowait().payload)
        except Empty:
            return taken


def test_messages_come_once_while_they_are_being_written_and_the_oldest_first(open_queue, tmp_path):
    sender, receiver, taken = open_queue(), open_queue(), []
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(lambda: [sender.put([number, "x" * 10_000]) for number in range(500)])
        while not sending.done():
            taken += drain(receiver)
    assert sorted(number for number, _ in taken + drain(receiver)) == list(range(500))
    for number in range(20):
        sender.put(number)
    assert (drain(receiver), list(tmp_path.iterdir())) == (list(range(20)), [])


def test_a_message_that_is_cut_short_is_dropped(open_queue, tmp_path):
    queue = open_queue()
    queue.put("first")
    next(tmp_path.glob("*.msg")).write_text("{")
    queue.put("second")
    assert drain(queue) == ["second"]
