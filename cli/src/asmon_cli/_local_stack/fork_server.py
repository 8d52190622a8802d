"""A process that imports the services' libraries once, and forks a service whenever its launcher asks.

Those imports are most of a service's start. multiprocessing's own fork server would run the launcher's main module
again in each child. This one runs only on Linux, and ends when its launcher does.
"""

import gc
import json
import os
import runpy
import signal
import socket
import sys
import tempfile
import time
from contextlib import suppress
from importlib import import_module

_SHARED = (
    "asmon_kit.serving.server",
    "asmon_kit.queues.jobs",
    "numpy",
    "sqlalchemy.dialects.postgresql",
    "sqlalchemy.dialects.sqlite",
)
"""None may start a thread, as polars does."""

_LONGEST_REQUEST = 1 << 20

if sys.platform == "linux":

    def _serve(launcher: socket.socket) -> str | None:
        """Return in each child with the module to run, and in this process with None."""
        exit_pipes: dict[int, int] = {}

        def report_exits(*_: object) -> None:
            with suppress(ChildProcessError):
                while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                    with suppress(OSError), os.fdopen(exit_pipes.pop(ended[0]), "w") as pipe:
                        pipe.write(str(os.waitstatus_to_exitcode(ended[1])))

        signal.signal(signal.SIGCHLD, report_exits)
        while (received := socket.recv_fds(launcher, _LONGEST_REQUEST, 3))[0]:
            request, (stdin, log, exit_pipe) = json.loads(received[0]), received[1]
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGCHLD])
            if not (pid := os.fork()):
                launcher.close()
                for other in exit_pipes.values():
                    os.close(other)
                os.set_inheritable(exit_pipe, False)
                _become_a_new_process(request["folder"], request["environment"], stdin, log)
                return str(request["module"])
            exit_pipes[pid] = exit_pipe
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGCHLD])
            os.close(stdin)
            os.close(log)
            launcher.send(str(pid).encode())
        return None

    def _become_a_new_process(folder: str, environment: dict[str, str], stdin: int, log: int) -> None:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGCHLD])
        os.setsid()
        for source, target in ((stdin, 0), (log, 1), (log, 2)):
            os.dup2(source, target)
        os.close(stdin)
        os.close(log)
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        time.tzset()
        tempfile.tempdir = None

    if __name__ == "__main__":
        gc.disable()
        for name in _SHARED:
            import_module(name)
        module = None
        with suppress(ConnectionError):
            module = _serve(socket.socket(fileno=int(sys.argv.pop())))
        if module:
            runpy.run_module(module, run_name="__main__")
        os._exit(0)
