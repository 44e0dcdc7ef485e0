"""Limits the HTTP requests that a whole job has open, and makes all of it wait when a server asks.

Workers share nothing but the output, so they meet in a folder of it. Each writes a claim, lists the
folder, and backs off if it holds too many. Of any that went ahead together the last to write has
seen the others, so the limit holds wherever a listing shows what was written before it.
"""

import math
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

import psutil

from inkbeam.schemas.iiif import RequestLimit
from inkbeam.schemas.records import short_hash
from inkbeam.storage import files
from inkbeam.storage.addresses import Origin, WebError

MAX_WAIT_SECONDS = 300  # for a server that asks for it; a longer wait is left to the next run
TURN_SECONDS = 300  # the longest that a request may take
_STALE_SECONDS = TURN_SECONDS + 30
_POLL_SECONDS, _STORE_POLL_SECONDS = 0.05, 0.5

_quiet_until: dict[str, float] = {}  # by the hash of an origin
_first_seen: dict[str, float] = {}  # by claim; our own clock, as other machines' may differ
_lock = threading.Lock()


@contextmanager
def turn(limit: RequestLimit, origin: Origin) -> Iterator[None]:
    """Wait until a request to this origin may be made, and hold its place."""
    with _threads(limit.at_once):
        _wait_out(origin)
        claim = _claim(limit.folder, limit.at_once, origin) if limit.folder else None
        try:
            yield
        finally:
            if claim:
                files.delete(claim)


def keep_away(limit: RequestLimit, origin: Origin, seconds: float) -> None:
    """Have the whole job leave an origin alone for so long."""
    key, until = short_hash(str(origin)), time.time() + seconds
    _note_wait(key, until)
    if limit.folder:
        files.write(f"{limit.folder}/wait-{key}-{math.ceil(1000 * until)}", b"")


@cache
def _threads(count: int) -> threading.Semaphore:
    return threading.Semaphore(count)


def _note_wait(key: str, until: float) -> None:
    with _lock:
        _quiet_until[key] = max(until, _quiet_until.get(key, 0))


def _seconds_to_wait(origin: Origin) -> float:
    return _quiet_until.get(short_hash(str(origin)), 0) - time.time()


def _wait_out(origin: Origin) -> None:
    while (seconds := _seconds_to_wait(origin)) > 0:
        if seconds > MAX_WAIT_SECONDS + 1:
            raise WebError(f"{origin} asks us to stay away for {seconds / 60:,.0f} minutes")
        time.sleep(seconds)


def _claim(folder: str, at_once: int, origin: Origin) -> str:
    poll = _STORE_POLL_SECONDS if files.is_remote(folder) else _POLL_SECONDS
    while True:
        if _count_claims(folder) < at_once and _seconds_to_wait(origin) <= 0:
            files.write(claim := f"{folder}/claim-{_host()}-{os.getpid()}-{uuid.uuid4().hex}", b"")
            if _count_claims(folder) <= at_once and _seconds_to_wait(origin) <= 0:
                return claim
            files.delete(claim)
        _wait_out(origin)
        time.sleep(random.uniform(0, 2 * poll))


def _count_claims(folder: str) -> int:
    """Count the live claims, take note of the waits, and clear away what has lapsed."""
    names, now, live = files.names_in(folder), time.monotonic(), 0
    with _lock:
        ages = {name: now - _first_seen.get(name, now) for name in names}
        _first_seen.clear()
        _first_seen.update({name: now - age for name, age in ages.items()})
    for name in names:
        match name.split("-"):
            case ["wait", key, milliseconds]:
                _note_wait(key, until := int(milliseconds) / 1000)
                has_lapsed = until < time.time()
            case ["claim", host, pid, _]:
                has_lapsed = ages[name] > _STALE_SECONDS or (host == _host() and _is_dead(int(pid)))
                live += not has_lapsed
            case _:
                continue
        if has_lapsed:
            files.delete(f"{folder}/{name}")
    return live


def _is_dead(pid: int) -> bool:
    with suppress(psutil.NoSuchProcess):
        return bool(psutil.Process(pid).status() == psutil.STATUS_ZOMBIE)
    return True


@cache
def _host() -> str:
    """Name this host and PID namespace: containers can share a name and not their processes."""
    name = socket.gethostname()
    with suppress(OSError):
        name += os.readlink("/proc/self/ns/pid")
    return short_hash(name)
