"""The keys of tombstones and decisions, which hold their checksums."""

import hashlib
import secrets


def new_record_key(prefix: str, content: bytes) -> str:
    return f"{prefix}{_name_start(content)}{secrets.token_hex(6)}.json"


def is_intact(key: str, content: bytes) -> bool:
    return key.partition("/")[2].startswith(_name_start(content))


def _name_start(content: bytes) -> str:
    digest = hashlib.sha256(content).hexdigest()
    return f"{digest[:2]}/{digest[:32]}-"
