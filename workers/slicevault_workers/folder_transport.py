"""The broker of a single machine: kombu's file system transport, made safe against kills and races.

kombu writes each message in place and takes it by way of the system's temporary folder. A worker can then read half a
message, which ends the worker and the job that it is running.
"""

import contextlib
import time
import uuid
from pathlib import Path
from queue import Empty
from typing import Any

from kombu.transport import filesystem
from kombu.utils.json import dumps, loads


class Channel(filesystem.Channel):  # type: ignore[misc]
    supports_fanout = False  # Bindings then stay in memory, and need no file that processes share.

    def _put(self, queue: str, payload: dict[str, Any], **_: Any) -> None:
        draft = Path(self.data_folder_out, f"{time.monotonic_ns():020}-{uuid.uuid4().hex}.part")
        try:
            draft.write_text(dumps(payload))
            draft.rename(draft.with_suffix(f".{queue}.msg"))
        finally:
            draft.unlink(missing_ok=True)

    def _get(self, queue: str) -> dict[str, Any]:
        for path in sorted(Path(self.data_folder_in).glob(f"*.{queue}.msg")):
            with contextlib.suppress(FileNotFoundError, ValueError):  # A lost hint is sent again.
                content = path.read_bytes()
                path.unlink()
                return loads(content)
        raise Empty

    def get_table(self, exchange: str) -> Any:
        return self.state.exchanges[exchange]["table"]


class Transport(filesystem.Transport):  # type: ignore[misc]
    Channel = Channel
    polling_interval = 0.05
