"""Errors that the command line shows as one line, without a traceback."""


class CardiorecError(Exception):
    """Something that the user can put right. The message names the cause."""


class InputError(CardiorecError, ValueError):
    """A file, array or setting cannot be used as given."""


class DeviceError(CardiorecError):
    """The recorder is missing, silent or refused a command."""


class NotMeasurableError(CardiorecError):
    """A valid recording does not allow this analysis. The message is the reason shown in the results."""


def describe_error(error: BaseException) -> str:
    """Say what went wrong, in words for the user."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, CardiorecError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    return f"a fault in cardiorec ({type(error).__name__}: {error})"
