"""The one settings object, and how it is read from flags, the environment and a TOML file."""

from app.settings.loading import SettingsError, load_settings
from app.settings.model import Peer, Settings
from app.settings.rules import Rule

__all__ = ["Peer", "Rule", "Settings", "SettingsError", "load_settings"]
