"""The errors that the library raises about its input."""


class StreamError(ValueError):
    """The bytes are not a whole, intact stream that this version can read."""


class OptionError(ValueError):
    """A codec id, an option or its value is not one that exists."""


class RecodeError(ValueError):
    """A compressed frame cannot be made again from its samples, so it has to be kept as it is."""
