"""Writing files whole or not at all."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sanode.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """Refuse an output path now, so that no long computation is lost to it later."""
    target = Path(path)
    with _draft_of(target):
        return target


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once the block has ended without an error.

    A file that is replaced keeps its permissions, and its draft is private meanwhile.
    """
    with _draft_of(Path(path)) as draft:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if Path(path).exists():
            _copy_access(Path(path), draft)
        os.replace(draft, Path(path).resolve())


def _copy_access(old: Path, new: Path) -> None:
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode)
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
        if new.stat().st_gid != status.st_gid:
            mode &= ~stat.S_IRWXG  # Those rights were another group's.
    # Some file systems have no permissions to set.
    with suppress(OSError):
        new.chmod(mode)


@contextmanager
def _draft_of(target: Path) -> Iterator[Path]:
    try:
        if target.is_dir():
            raise InputError(f"{target} is a folder. Name a file inside it.")
        if target.exists() and not target.is_file():
            raise InputError(f"{target} is not a regular file. Name a file to write.")
        folder = target.resolve().parent
        if not folder.is_dir():
            raise InputError(f"The folder {target.parent} does not exist. Create it first.")
        draft = folder / f".sanode-{secrets.token_hex(6)}{target.suffix}"
        draft.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        try:
            yield draft
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. Choose another path."
        ) from error
