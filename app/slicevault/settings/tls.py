"""TLS contexts from the settings. Both kinds keep Python's defaults, which start at TLS 1.2 (PS3.15 B.12)."""

import ssl

from slicevault.settings.loading import SettingsError
from slicevault.settings.model import Settings


def server_context(settings: Settings, require_client: bool) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    _load(context, settings)
    if require_client:
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def client_context(settings: Settings) -> ssl.SSLContext:
    """For calling a peer. Its certificate must come from `tls_client_ca` or, with none, a CA that the system trusts."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if settings.tls_client_ca is None:
        context.load_default_certs()
    _load(context, settings)
    return context


def _load(context: ssl.SSLContext, settings: Settings) -> None:
    try:
        if settings.tls_certificate:
            context.load_cert_chain(settings.tls_certificate, settings.tls_key, password="")
    except OSError as error:
        raise SettingsError(f"Cannot load tls_certificate and tls_key as unencrypted PEM: {error.strerror}.") from None
    try:
        if settings.tls_client_ca:
            context.load_verify_locations(settings.tls_client_ca)
    except OSError as error:
        raise SettingsError(f"Cannot load tls_client_ca as PEM: {error.strerror}.") from None
