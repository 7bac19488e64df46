"""`slicevault serve`: the whole archive on one machine, with nothing else installed."""

import contextlib
import os
import shlex
import shutil
import signal
import socket
import sys
import time
from pathlib import Path
from urllib.parse import quote

from slicevault.archive.data_folder import BROKER_FOLDER, TOKEN_FILE, make_data_folder, saved_admin_token
from slicevault.cli import supervisor
from slicevault.cli.logs import configure_logging
from slicevault.cli.resources import check_certificates, listen, listen_for_hl7, sole_use_of
from slicevault.cli.roles import GRACE_SECONDS, WORKER_NICENESS
from slicevault.cli.supervisor import Child
from slicevault.settings import Settings

_TICK_SECONDS = 0.05


def serve(settings: Settings) -> None:
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda received, _: signals.append(received))
    configure_logging("supervisor", settings)
    check_certificates(settings)
    os.umask(0o077)
    make_data_folder(settings.data)
    with contextlib.ExitStack() as stack:
        stack.enter_context(sole_use_of(settings.data))
        web = stack.enter_context(listen(settings.host, settings.http_port, "--http-port"))
        dicom = stack.enter_context(listen(settings.host, settings.dicom_port, "--dicom-port"))
        hl7 = [stack.enter_context(each) for each in listen_for_hl7(settings)]
        servers, workers = [_role("api", web), _role("listener", dicom, *hl7)], [_role("worker"), _role("scheduler")]
        held = stack.enter_context(contextlib.ExitStack())  # until the children have stopped
        stack.callback(supervisor.stop, servers + workers, GRACE_SECONDS + 1)  # A job that is cut short runs again.
        for server in servers:
            server.keep_running()

        _open_archive(settings, held)
        token, is_new = (settings.admin_token, False) if settings.admin_token else saved_admin_token(settings.data)
        if settings.broker_url is None:
            _make_broker_folder(settings.data / BROKER_FOLDER, held)
        ports = {"http_port": _address(web)[1], "dicom_port": _address(dicom)[1]}  # Port 0 has become a real one.
        ports |= {"hl7_port": _address(hl7[0])[1]} if hl7 else {}
        shared = settings.model_copy(update={"admin_token": token, **ports})
        for child in servers + workers:
            child.orders = shared.model_dump_json().encode()

        # The API and the listener come first: on a small machine, the rest would only slow their start.
        while not signals and not _is_answering(web):
            for child in servers:
                child.keep_running()
            time.sleep(_TICK_SECONDS)
        if not signals:
            print(_welcome(settings, web, dicom, hl7, token if is_new or sys.stdout.isatty() else None), flush=True)
        while not signals:
            for child in servers + workers:
                child.keep_running()
            time.sleep(4 * _TICK_SECONDS)


def _open_archive(settings: Settings, held: contextlib.ExitStack) -> None:
    """The imports are here so that the API and the listener start sooner."""
    from slicevault.archive.maintenance.mirroring import record_mirror
    from slicevault.archive.open_checks import open_trusted
    from slicevault.catalog import jobs, leases

    archive = held.enter_context(open_trusted(settings))
    held.callback(archive.clear_incoming)
    record_mirror(archive)
    if settings.broker_url is None:  # Then every worker is ours, and none is running.
        with archive.catalog.write() as connection:
            jobs.restart(connection)
            leases.end_all(connection)


def _make_broker_folder(folder: Path, held: contextlib.ExitStack) -> None:
    """It starts empty and is not kept, since the catalog knows every job."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(exist_ok=True)
    held.callback(shutil.rmtree, folder, ignore_errors=True)


def _role(name: str, *listening: socket.socket) -> Child:
    descriptors = [each.fileno() for each in listening]
    # -P: a folder called `slicevault` in the working directory must not stand in for ours.
    command = [sys.executable, "-P", "-m", "slicevault.cli.roles", name, *map(str, descriptors)]
    # Celery lets its own variables override the broker that it is given.
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("CELERY_")}
    environment = inherited | {"OPENBLAS_NUM_THREADS": "1"}
    return Child(name, command, environment, descriptors, niceness=0 if listening else WORKER_NICENESS)


def _address(listening: socket.socket) -> tuple[str, int]:
    host, port, *_ = listening.getsockname()
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port


def _is_answering(web: socket.socket) -> bool:
    """Any answer will do, even that of a TLS server which hangs up on plain HTTP."""
    try:
        with socket.create_connection(_address(web), timeout=0.2) as connection:
            connection.sendall(b"GET /livez HTTP/1.0\r\n\r\n")
            connection.recv(1)
    except ConnectionResetError:
        return True
    except OSError:
        return False
    return True


def _welcome(
    settings: Settings, web: socket.socket, dicom: socket.socket, hl7: list[socket.socket], shown_token: str | None
) -> str:
    """The token is shown once, and after that only on a terminal, so that it stays out of logs."""
    (host, http_port), (_, dicom_port) = _address(web), _address(dicom)
    url = f"http{'s' if settings.http_tls else ''}://{f'[{host}]' if ':' in host else host}:{http_port}"
    if settings.admin_token:
        sign_in = f"{url}/ with the admin token that you set"
    elif shown_token:
        sign_in = f"{url}/#token={quote(shown_token)}"
    else:
        sign_in = f"{url}/ with the token in {settings.data / TOKEN_FILE}"
    feed = "".join(f"  HL7          {host}:{_address(each)[1]}\n" for each in hl7)
    return (
        "slicevault is ready.\n"
        f"  Sign in      {sign_in}\n"
        f"  DICOMweb     {url}/dicom-web\n"
        f"  DICOM        {settings.ae_title} at {host}:{dicom_port}\n"
        f"{feed}"
        f"  Data         {settings.data}\n"
        f"  Send images  storescu -aec {shlex.quote(settings.ae_title)} {host} {dicom_port} +sd +r -nh -R -xs FOLDER\n"
        f"           or  {shlex.quote(sys.argv[0])} import FOLDER --data {shlex.quote(str(settings.data))}"
    )
