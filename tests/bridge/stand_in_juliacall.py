"""Plays juliacall under the real host script, so that faults can be staged without a Julia."""

import os
import time

from sanode.bridge import wire

# Importing the real one does both of these.
print("[juliapkg] Locating Julia")
os.set_blocking(0, False)
operations = []


def handle(request, send):
    message = wire.decode(request)
    operation = message["operation"]
    operations.append(operation)
    while operation == "warm_up" and os.path.exists(os.environ.get("STAND_IN_HOLD", "")):
        time.sleep(0.02)
    if operation == "crash":
        os.write(2, b"last words\n")
        os.kill(os.getpid(), 9)
    if operation == "work":
        send(wire.encode({"progress": "halfway", "fraction": 0.5}))
        send(wire.encode({"progress": "unknown", "fraction": float("nan")}))
    if operation == "describe":
        message |= {
            "version": "1.11.0",
            "package": "",
            "solver": os.environ.get("STAND_IN_SOLVER") or os.environ.get("JULIA_LOAD_PATH", ""),
        }
        message["warning"] = os.environ.get("SANODE_VERNER_FAULT", "")
    return wire.encode(message | {"pid": os.getpid(), "operations": " ".join(operations)})


class Main:
    @staticmethod
    def seval(code):
        return handle
