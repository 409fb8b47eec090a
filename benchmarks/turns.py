"""Timing long commands on a machine whose speed drifts: they take turns, a second each."""

import contextlib
import tempfile
import time

import psutil

_TURN_S = 1.0


def in_turns(commands: list[tuple[list[str], dict[str, str]]]) -> list[float]:
    """Return the seconds that each (arguments, environment) ran. Only one runs at any time."""
    seconds, processes = [0.0] * len(commands), {}
    with tempfile.TemporaryFile() as log, contextlib.ExitStack() as cleanup:
        waiting = list(range(len(commands)))
        while waiting:
            number, began = waiting.pop(0), time.perf_counter()
            if number not in processes:
                arguments, environment = commands[number]
                processes[number] = psutil.Popen(arguments, env=environment, stdout=log, stderr=log)
                cleanup.callback(_tell, processes[number], "kill")
            process = processes[number]
            _tell(process, "resume")
            try:
                failed = process.wait(_TURN_S)
            except psutil.TimeoutExpired:
                _tell(process, "suspend")
                waiting.append(number)
                failed = 0
            seconds[number] += time.perf_counter() - began
            if failed:
                log.seek(0)
                text = log.read().decode(errors="replace")
                raise RuntimeError(f"{text}\nCommand {number} ended with status {failed}.")
    return seconds


def _tell(process: psutil.Process, action: str) -> None:
    """Suspend, resume or kill a process with its helpers."""
    with contextlib.suppress(psutil.NoSuchProcess):
        for member in process, *process.children(recursive=True):
            with contextlib.suppress(psutil.NoSuchProcess):
                getattr(member, action)()
