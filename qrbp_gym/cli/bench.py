"""`qrbp bench`."""


def command() -> None:
    raise NotImplementedError
