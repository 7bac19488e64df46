"""DICOM over TCP (PS3.7 and PS3.8), on pynetdicom.

Left to itself, pynetdicom queues whole messages between two threads that poll, so it can neither stream an object nor
hold a sender back. The subclasses here run its state machine on the one thread that uses the association.
"""

import logging

from pydicom import config
from pynetdicom import _config

# It would log what callers send, and a traceback for each bad byte. Our own errors say what happened.
_config.LOG_HANDLER_LEVEL = "none"
logging.getLogger("pynetdicom").setLevel(logging.CRITICAL)

# Its only result would be a warning, and it is half the cost of opening an association that proposes 128 contexts.
config.settings.reading_validation_mode = config.IGNORE
