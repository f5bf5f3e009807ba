"""The two ways in which a command ends badly. Each message is one line that names its cause."""


class TroughsightError(Exception):
    exit_status: int


class WorkFailed(TroughsightError):
    """The input was sound, but a device or the data did not allow the work."""

    exit_status = 1


class BadInput(TroughsightError):
    """A file or an argument is missing or wrong."""

    exit_status = 2
