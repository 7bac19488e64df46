"""DICOM over TCP (PS3.7 and PS3.8), on pynetdicom.

Left to itself, pynetdicom queues whole messages between two threads that poll, so it can neither stream an object nor
hold a sender back. The subclasses here run its state machine on the one thread that uses the association.
"""

import functools
import logging

from pydicom import config
from pynetdicom import _config, pdu_items, presentation, utils

# It would log what callers send, and a traceback for each bad byte. Our own errors say what happened.
_config.LOG_HANDLER_LEVEL = "none"
logging.getLogger("pynetdicom").setLevel(logging.CRITICAL)

# Opening an association with 128 contexts checks a few UIDs some 3,000 times, mostly to warn of what we take anyway.
config.settings.reading_validation_mode = config.IGNORE
pdu_items.set_uid = presentation.set_uid = functools.lru_cache(1024)(utils.set_uid)  # type: ignore[attr-defined]
