"""The juliacall host: a script that answers requests by calling `Sanode.handle`.

    python juliacall_host.py FOLDER_THAT_HOLDS_SANODE {download|no-download} NETWORK_TIMEOUT

It runs in a process of its own and imports neither torch nor sanode: juliacall can crash beside
torch, holds Ctrl-C until a call returns, and does not survive a fork.
"""

import os
import socket
import sys
from typing import BinaryIO

_GREETING = b"\nsanode wire 1\n"
NOT_SET_UP = 75


def _private_streams() -> tuple[BinaryIO, BinaryIO]:
    """Take the standard streams for the protocol.

    juliapkg and Julia both print on standard output, and Julia makes standard input non-blocking.
    """
    requests, output = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    return requests, output


def _is_set_up() -> bool:
    if os.environ.get("PYTHON_JULIACALL_EXE"):
        return True  # juliacall then leaves juliapkg out
    import juliapkg

    return bool(juliapkg.resolve(dry_run=True))


def main(package_folder: str, download: str, network_timeout: str) -> int:
    requests, output = _private_streams()
    # juliapkg looks for juliapkg.json on sys.path, and its downloads have no time-out.
    if package_folder not in sys.path:
        sys.path.append(package_folder)
    socket.setdefaulttimeout(float(network_timeout))
    try:
        if download != "download" and not _is_set_up():
            return NOT_SET_UP
        from juliacall import Main

        Main.seval("import Sanode")
        handle = Main.seval("(request, send) -> Sanode.handle(collect(UInt8, request), send)")
    except Exception as error:
        # The text of a Julia error needs the live Julia, so it is made here.
        print(f"{type(error).__name__}: {error}", file=sys.stderr)
        return 1

    def send(message: bytes) -> None:
        content = bytes(message)
        output.write(len(content).to_bytes(8, "little") + content)
        output.flush()

    output.write(_GREETING)
    output.flush()
    while length := requests.read(8):
        send(handle(requests.read(int.from_bytes(length, "little")), send))
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
