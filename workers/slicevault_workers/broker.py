"""The Celery app and the scheduler, which needs nothing more and so imports nothing of the archive."""

import logging
import signal
import threading
import time
from pathlib import Path

from celery import Celery, signals

from slicevault.settings.service_urls import split_broker_url

log = logging.getLogger(__name__)

RUN_JOB, SWEEP = "slicevault.run_job", "slicevault.sweep"
CHORES, CHORES_QUEUE = "slicevault.chores", "chores"
SWEEP_SECONDS = 1
_MOST_WAITING = {SWEEP: 10, CHORES: 2}  # With this many tasks in its queue, another would only wait too.
_MOST_IDLE_KILOBYTES = 600_000  # A process that has grown past this is replaced after its job.
# No socket's limit covers a worker's wait for its next task. kombu's health check is what gives that up.
_TIME_LIMITS = {"socket_connect_timeout": 5, "socket_timeout": 5, "health_check_interval": 5}


def celery_app(broker: str | Path) -> Celery:
    """`broker` is the URL of a Redis server, or a folder that serves as one for the processes of this machine."""
    signals.setup_logging.connect(_keep_our_logging)
    if isinstance(broker, Path):
        app = Celery("slicevault", broker="filesystem://localhost")  # With no host, kombu warns.
        app.conf.broker_transport = "slicevault_workers.folder_transport:Transport"
        app.conf.broker_transport_options = {"data_folder_in": str(broker), "data_folder_out": str(broker)}
    else:
        url, own_options = split_broker_url(broker)
        app = Celery("slicevault", broker=url)
        # With it, an acknowledgement that finds the broker down keeps its prefetch slot, and the worker idles for ever.
        app.conf.broker_transport_options = {"ack_emulation": False, **_TIME_LIMITS, **own_options}
    # Tasks are acknowledged on receipt and store no result: the job table sends again whatever is lost.
    app.conf.update(
        task_ignore_result=True,
        task_publish_retry=False,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_max_memory_per_child=_MOST_IDLE_KILOBYTES,
        worker_proc_alive_timeout=60,
        worker_redirect_stdouts=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
    )
    return app


def run_scheduler(broker: str | Path) -> None:
    """Celery's beat and a task's expiry both go by the wall clock, and so stall when that is set back or differs."""
    app, stopping, was_down = celery_app(broker), threading.Event(), False
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    while not stopping.is_set():
        try:
            with app.connection_for_write() as connection:
                connection.ensure_connection(max_retries=0)
                names = {SWEEP: app.conf.task_default_queue, CHORES: CHORES_QUEUE}
                queues = {task: app.amqp.queues[name](connection.default_channel) for task, name in names.items()}
                while not stopping.is_set():
                    for task, queue in queues.items():
                        if queue.queue_declare().message_count < _MOST_WAITING[task]:
                            app.send_task(task, queue=queue.name, connection=connection)
                    was_down = False
                    time.sleep(SWEEP_SECONDS)
        except Exception as error:  # Each transport has errors of its own.
            if not was_down:
                log.warning("The broker is out of reach: %s", type(error).__name__)
            was_down = True
            time.sleep(SWEEP_SECONDS)


def _keep_our_logging(**_: object) -> None:
    """Celery sets up no logging of its own while this signal has a receiver."""
