"""`qrbp plan`."""


def command() -> None:
    raise NotImplementedError
