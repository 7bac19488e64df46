"""One role as a command of its own, for an archive that something else supervises."""

import os
from pathlib import Path
from typing import Any

from slicevault.archive.maintenance.mirroring import record_mirror
from slicevault.archive.open_checks import open_trusted
from slicevault.cli import roles
from slicevault.cli.errors import CommandError
from slicevault.cli.logs import configure_logging
from slicevault.cli.resources import check_certificates, listen, listen_for_hl7
from slicevault.settings import load_settings

_REQUIRED = {"api": "admin_token", "worker": "broker_url", "scheduler": "broker_url"}


def run_role(role: str, config: Path | None, **flags: Any) -> None:
    settings = load_settings(config, **flags)
    if (name := _REQUIRED.get(role)) and not getattr(settings, name):
        raise CommandError(f"slicevault {role} needs the setting {name}, or SLICEVAULT_{name.upper()}.")
    configure_logging(role, settings)
    check_certificates(settings)
    os.umask(0o077)
    for variable in [each for each in os.environ if each.startswith("CELERY_")]:
        del os.environ[variable]  # Celery would let it override broker_url.
    if role == "scheduler":
        return roles.run_scheduler(settings)
    with open_trusted(settings) as archive:
        if role == "worker":
            record_mirror(archive)
    if role == "api":
        return roles.run_api(settings, listen(settings.host, settings.http_port, "--http-port"))
    if role == "listener":
        return roles.run_listener(
            settings, listen(settings.host, settings.dicom_port, "--dicom-port"), *listen_for_hl7(settings)
        )
    return roles.run_worker(settings)
