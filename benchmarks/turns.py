"""Timing long commands on a machine whose speed drifts: they take turns, a second each."""

import contextlib
import tempfile
import time

import psutil

_TURN_S = 1.0


def in_turns(commands: list[tuple[list[str], dict[str, str]]]) -> list[float]:
    """Return the seconds that each (arguments, environment) ran. Only one runs at any time."""
    seconds = [0.0] * len(commands)
    families: dict[int, list[psutil.Process]] = {}  # a command's process, then its helpers
    with tempfile.TemporaryFile() as log, contextlib.ExitStack() as cleanup:
        waiting = list(range(len(commands)))
        while waiting:
            number, began = waiting.pop(0), time.perf_counter()
            if number not in families:
                arguments, environment = commands[number]
                process = psutil.Popen(arguments, env=environment, stdout=log, stderr=log)
                families[number] = [process]
                cleanup.callback(_tell, families[number], "kill")
            family = families[number]
            _tell(family, "resume")
            try:
                failed = family[0].wait(_TURN_S)
            except psutil.TimeoutExpired:
                _tell(family, "suspend")
                waiting.append(number)
                failed = 0
            seconds[number] += time.perf_counter() - began
            if failed:
                log.seek(0)
                text = log.read().decode(errors="replace")
                raise RuntimeError(f"{text}\nCommand {number} ended with status {failed}.")
    return seconds


def _tell(family: list[psutil.Process], action: str) -> None:
    """Suspend, resume or kill a process with its helpers.

    They are remembered, since a helper whose parent has ended would else stay suspended for good.
    """
    with contextlib.suppress(psutil.NoSuchProcess):
        family += [x for x in family[0].children(recursive=True) if x not in family]
    for member in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            getattr(member, action)()
