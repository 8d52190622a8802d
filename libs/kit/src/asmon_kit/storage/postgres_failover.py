"""Finds the primary, and lets go of a server that is that no longer, or that has vanished."""

import sqlalchemy as sa

_READ_ONLY = "25006"
_DEFAULTS = {
    "connect_timeout": "3",
    "target_session_attrs": "read-write",
    # A server that vanishes sends no reset. Without these, the kernel would wait for it for a quarter of an hour.
    "tcp_user_timeout": "10000",
    "keepalives_idle": "4",
    "keepalives_interval": "2",
    "keepalives_count": "3",
}


def connection_options(address: sa.URL) -> dict[str, str]:
    """Return libpq's options, but for any that the URL states."""
    return {name: value for name, value in _DEFAULTS.items() if name not in address.query}


def treat_read_only_as_lost(context: sa.engine.ExceptionContext) -> None:
    """Every caller, dbos too, waits out a lost connection and makes a new one. It would take this error as final."""
    if getattr(context.original_exception, "sqlstate", "") == _READ_ONLY:
        context.is_disconnect = True


def is_writable(connection: sa.Connection) -> bool:
    """A connection that is not is given up, so that the next one looks for the primary."""
    if connection.exec_driver_sql("SHOW transaction_read_only").scalar() == "off":
        return True
    connection.invalidate()
    return False
