"""The faults that inkbeam reports in one sentence, without a traceback."""


class InkbeamError(Exception):
    """A fault whose message names the thing, the cause and the way out."""


class UsageError(InkbeamError):
    """The request is wrong: a missing input, an unknown option. Exit code 2."""


class SetupError(InkbeamError):
    """The job cannot go on, through no fault of a page. Exit code 1."""


class BadFileError(InkbeamError):
    """One file cannot be used. For a page this becomes a row in `errors`."""

    def __init__(self, path: str, cause: str) -> None:
        super().__init__(path, cause)
        self.path = path
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"
