"""The errors that Sigi reports to its users, each as one line."""

from pathlib import Path


class SigiError(Exception):
    """The base of the others. Its text is one line that a user can act on."""

    exit_status = 2


class InputError(SigiError):
    """A file or an argument is wrong. It has ``source``, ``field``, ``problem`` and ``remedy``."""

    def __init__(self, source: str | Path, field: str, problem: str, remedy: str) -> None:
        """Name where the fault is (``field`` may be empty), what it is, and how to mend it."""
        super().__init__(source, field, problem, remedy)
        self.source = str(source)
        self.field = field
        self.problem = problem
        self.remedy = remedy

    def __str__(self) -> str:
        place = f"{self.source}: {self.field}" if self.field else self.source
        return f"{place}: {self.problem}; {self.remedy}"


class DesignError(InputError):
    """The parameters are valid one by one, but no controller exists for them together."""


class RefusalError(SigiError):
    """The input was understood, and the answer is no."""

    exit_status = 1


class InvalidCertificateError(RefusalError):
    """A refusal: the certificate is missing, false, or for another controller or robot."""


def quoted(value: object, length: int = 40) -> str:
    """Show a user's value in a message, on one line and cut short."""
    text = repr(value)
    return text if len(text) <= length else text[: length - 3] + "..."
