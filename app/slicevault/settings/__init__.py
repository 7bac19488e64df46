"""The one settings object, and how it is read from flags, the environment and a TOML file."""

from slicevault.settings.loading import SettingsError, load_settings
from slicevault.settings.model import Peer, Settings
from slicevault.settings.rules import Rule

__all__ = ["Peer", "Rule", "Settings", "SettingsError", "load_settings"]
