"""The error of a query that cannot be honoured."""


class QueryError(ValueError):
    """The query is not valid. The message names the key, never its value."""
