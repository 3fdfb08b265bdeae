"""Errors of the world outside, as opposed to `engines.basics.errors.InputError`."""


class Failure(Exception):
    """The job could not be done, through no fault of the input. The message says why, and what to do."""
