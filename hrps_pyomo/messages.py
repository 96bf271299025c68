"""A warning: text for the user, with a code and a severity for programs."""

from typing import Any, Literal, Self

Severity = Literal["caution", "warning", "note"]
SEVERITIES: tuple[Severity, ...] = ("caution", "warning", "note")  # the gravest first


class Message(str):
    """One of a result's `warnings`. It is a `str`, and compares as one.

    Attributes
    ----------
    code : str
        The kind of warning, such as "part_month". The words may change between releases; the code does not.
    severity : {"caution", "warning", "note"}
        A caution may change the decision, a warning doubts an input or the answer, and a note tells how an
        input was read.
    """

    code: str
    severity: Severity

    def __new__(cls, text: str, code: str = "other", severity: Severity = "caution") -> Self:
        message = super().__new__(cls, text)
        message.code, message.severity = code, severity
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, (str(self), self.code, self.severity)


def as_message(text: str) -> Message:
    """The text itself if it is a `Message`. Plain text, as a user's strategy may give, becomes a caution."""
    return text if isinstance(text, Message) else Message(text)


def prefixed(prefix: str, text: str) -> Message:
    """The warning with words put before it, keeping its code and severity, which `+` would lose."""
    message = as_message(text)
    return Message(prefix + message, message.code, message.severity)
