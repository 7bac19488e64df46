"""The Celery app and its schedule. The scheduler needs nothing more, so this imports nothing of the archive."""

from pathlib import Path

from celery import Celery, signals

RUN_JOB, SWEEP = "slicevault.run_job", "slicevault.sweep"
SWEEP_SECONDS = 1
_MOST_IDLE_KILOBYTES = 600_000  # A process that has grown past this is replaced after its job.


def celery_app(broker: str | Path) -> Celery:
    """`broker` is the URL of a Redis server, or a folder that serves as one for the processes of this machine."""
    signals.setup_logging.connect(_keep_our_logging)
    if isinstance(broker, Path):
        app = Celery("slicevault", broker="filesystem://")
        app.conf.broker_transport = "slicevault_workers.folder_transport:Transport"
        app.conf.broker_transport_options = {"data_folder_in": str(broker), "data_folder_out": str(broker)}
    else:
        app = Celery("slicevault", broker=broker)
        # With it, an acknowledgement that finds the broker down keeps its prefetch slot, and the worker idles for ever.
        app.conf.broker_transport_options = {"ack_emulation": False}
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
        beat_schedule={SWEEP: {"task": SWEEP, "schedule": SWEEP_SECONDS, "options": {"expires": 10 * SWEEP_SECONDS}}},
    )
    return app


def run_scheduler(broker: str | Path) -> None:
    """The schedule is kept in memory: it has nothing worth remembering."""
    celery_app(broker).Beat(scheduler="celery.beat:Scheduler", quiet=True).run()


def _keep_our_logging(**_: object) -> None:
    """Celery sets up no logging of its own while this signal has a receiver."""
