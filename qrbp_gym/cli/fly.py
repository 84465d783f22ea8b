"""`qrbp fly`."""


def command() -> None:
    raise NotImplementedError
