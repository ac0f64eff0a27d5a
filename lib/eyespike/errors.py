"""The two ways in which an analysis declines to give a result."""

from os import PathLike


class InputError(Exception):
    """Bad input. The message names the file, the cause and the mend; commands exit with status 2.

    Parameters
    ----------
    file, cause, mend
        Where the fault is, what it is, and what to do. They are kept as attributes.
    """

    def __init__(self, file: str | PathLike[str], cause: str, mend: str) -> None:
        super().__init__(str(file), cause, mend)
        self.file, self.cause, self.mend = str(file), cause, mend

    def __str__(self) -> str:
        return f"{self.file}: {self.cause.rstrip('.')}. {self.mend}"


class Unavailable(Exception):
    """The input is sound but cannot support this analysis (no trials, too low a rate).

    The message goes into the report, so it holds no file name or annotation text.
    """
