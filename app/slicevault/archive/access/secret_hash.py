"""How tokens and session secrets are stored."""

import hashlib


def secret_hash(secret: str) -> bytes:
    """Secrets are random and long, so a plain SHA-256 is enough."""
    return hashlib.sha256(secret.encode(errors="replace")).digest()
