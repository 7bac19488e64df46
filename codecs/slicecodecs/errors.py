"""The two errors that the library raises about its input."""


class StreamError(ValueError):
    """The bytes are not a whole, intact stream that this version can read."""


class OptionError(ValueError):
    """A codec id, an option or its value is not one that exists."""
