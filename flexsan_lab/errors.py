"""Errors that the command line prints as a message, without a traceback."""


class FlexsanError(Exception):
    """A failure whose message names the cause and, where there is one, the cure."""


class InputError(FlexsanError, ValueError):
    """A file, field or option is wrong. Trying again does not help."""


class LabError(FlexsanError):
    """A node, link, probe or host failed. A fresh lab may succeed, unless the cause is `lasting`."""

    def __init__(self, *message: object, lasting: bool = False) -> None:
        super().__init__(*message)
        self.lasting = lasting
