"""The root of admitd's own exceptions."""


class AdmitdError(Exception):
    """A failure whose text is written for the person who has to fix it."""


class InputError(AdmitdError):
    """A file, flag or setting is wrong. Commands exit with 2."""
