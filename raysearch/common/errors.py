"""The errors that raysearch reports to its users as one message, without a traceback."""


class RaysearchError(Exception):
    """Base class. The message names the key or file at fault."""


class ConfigError(RaysearchError, ValueError):
    """A setting is out of range, or contradicts another."""


class DataError(RaysearchError, ValueError):
    """An input file is missing, unreadable or ambiguous."""


class BackendError(RaysearchError):
    """The compute back end is unavailable, or disagrees with the reference."""


class OutputError(RaysearchError):
    """The output folder cannot be used or written."""


def require(condition: bool, message: str) -> None:
    """Raise a `ConfigError` unless the condition holds."""
    if not condition:
        raise ConfigError(message)
