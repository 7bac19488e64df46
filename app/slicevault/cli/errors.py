"""How a command fails: one line that names the cause, and no traceback."""


class CommandError(Exception):
    pass
