"""Keeping a command from writing over what the user still needs."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from qrbp_gym.errors import InputError
from qrbp_gym.files.atomic import atomic_file, check_writable, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_apart(read: Iterable[Path], written: Iterable[Path | None]) -> None:
    taken = {path.resolve() for path in read}
    for path in filter(None, written):
        check_writable(path)
        if path.resolve() in taken:
            raise InputError(f"cannot write {path}: this command already reads or writes it")
        taken.add(path.resolve())


def write_unless_edited(path: Path, text: str, *, force: bool) -> None:
    if path.exists() and not force and path.read_bytes() not in (b"", text.encode()):
        raise InputError(f"cannot write {path}: it exists, and may hold your own edits. To replace it, add --force")
    write_text(path, text)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error


def check_picture(path: Path) -> None:
    check_writable(path)
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: the name after --plot should end in .png, .svg or .pdf")


def save_picture(path: Path, figure: "Figure") -> None:
    from qrbp_gym.report.drawing import encoded

    picture = encoded(figure, path.suffix[1:].lower())
    with atomic_file(path) as stream:
        stream.write(picture)
