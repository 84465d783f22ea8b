"""`qrbp stability`."""


def command() -> None:
    raise NotImplementedError
