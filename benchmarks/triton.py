"""Reading through a real Triton on CPU: the workers' cost, bytes on the wire and batch sizes.

Takes `--pages N` (500), which it reaches by repeating the pages, and `--workers N` (2). That
many are read with both networks served; the runs to compare with read the pages twice.
"""

import argparse
import socket
import socketserver
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from tritonclient.grpc import InferenceServerClient

from benchmarks.bench import Bench, measure_command, print_table
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.geometry import Array
from inkbeam.serving.triton.protocol import served_name
from inkbeam.serving.triton.server import LocalServer, local_server

MODEL = ModelFolder.named("default")
TABLES = ("pages", "lines", "words", "posteriors", "entities", "records", "errors")


class Relay(socketserver.ThreadingTCPServer):
    """Stands before the server and counts every byte of the TCP streams, each way."""

    daemon_threads = True

    def __init__(self, target: int) -> None:
        super().__init__(("127.0.0.1", 0), socketserver.BaseRequestHandler)
        self._target, self._lock = target, threading.Lock()
        self.bytes = [0, 0]  # to the server, and from it

    def finish_request(self, request, client_address) -> None:
        with socket.create_connection(("127.0.0.1", self._target)) as server:
            back = threading.Thread(target=self._copy, args=(server, request, 1), daemon=True)
            back.start()
            self._copy(request, server, 0)
            back.join()

    def _copy(self, source: socket.socket, sink: socket.socket, way: int) -> None:
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(1 << 20):
                with self._lock:
                    self.bytes[way] += len(data)
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


@contextmanager
def relayed(server: LocalServer) -> Iterator[Relay]:
    with Relay(server.port) as relay:
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        yield relay
        relay.shutdown()


def counters(server: LocalServer, relay: Relay) -> Array:
    """Bytes each way; then, as Triton reports them, the recogniser's lines, requests and runs."""
    with closing(InferenceServerClient(server.address)) as client:
        (stats,) = client.get_inference_statistics(served_name(MODEL, "recognizer")).model_stats
    requests = stats.inference_stats.success.count
    return np.array([*relay.bytes, stats.inference_count, requests, stats.execution_count])


def rows(output: Path) -> dict[str, list[str]]:
    tables = {name: pq.read_table(output / name) for name in TABLES}
    tables["pages"] = tables["pages"].drop_columns("processed_at")
    return {name: sorted(map(repr, table.to_pylist())) for name, table in tables.items()}


def compare(bench: Bench, scans: list[Path], most: int, workers: int) -> Iterator[list[object]]:
    """Each figure is the difference between a run of several rounds of the pages and one of one."""
    once = bench.repeated(len(scans))

    def run(folder: Path, *flags: str) -> tuple[float, Path]:
        output = bench.fresh("triton-out")
        usage = measure_command("run", folder, "-o", output, "--workers", workers, *flags)
        return usage.cpu_seconds, output

    run(scans[0])  # compiles the decoder
    short, output = run(once)
    embedded = rows(output)
    long, _ = run(bench.repeated(2 * len(scans)))
    yield ["nothing", 2 * len(scans), f"{(long - short) / len(scans):.3f}", *[""] * 5]

    ways = [("recogniser", "--no-triton-segmenter", 2), ("both", "--triton-segmenter", most)]
    for served, flag, rounds in ways:
        many, pages = bench.repeated(rounds * len(scans)), (rounds - 1) * len(scans)
        with local_server(MODEL) as server, relayed(server) as relay:
            flags = ("--triton", f"127.0.0.1:{relay.server_address[1]}", flag)
            short, output = run(once, *flags)
            same, first = rows(output) == embedded, counters(server, relay)
            long, _ = run(many, *flags)
            if pq.read_table(output / "pages", columns=[]).num_rows != rounds * len(scans):
                raise SystemExit(f"{output} lacks pages")
            sent, received, lines, requests, runs = counters(server, relay) - 2 * first
        yield [
            served,
            rounds * len(scans),
            f"{(long - short) / pages:.3f}",
            f"{sent / pages / 1e6:.2f}",
            f"{received / pages / 1e6:.2f}",
            f"{lines / requests:.1f}",
            f"{lines / runs:.1f}",
            "yes" if same else "NO",
        ]


def main() -> None:
    own = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    own.add_argument("--pages", type=int, default=500)
    own.add_argument("--workers", type=int, default=2)
    given, sys.argv[1:] = own.parse_known_args()
    bench = Bench.from_command_line(__doc__)
    scans = bench.scans
    rounds = max(2, -(-given.pages // len(scans)))
    heading = ["served", "pages", "client CPU-s a page", "MB sent a page", "MB received a page"]
    heading += ["lines a request", "mean batch", "rows equal embedded"]
    print_table("Triton", heading, compare(bench, scans, rounds, given.workers))


if __name__ == "__main__":
    main()
