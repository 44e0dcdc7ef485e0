"""Where a page's CPU time goes, and how near the networks run to this CPU's limit."""

import resource
import time
from collections import Counter
from collections.abc import Callable
from unittest.mock import patch

import cv2
import numpy as np
import onnxruntime
import torch
from onnx import TensorProto, helper, numpy_helper

from benchmarks.bench import Bench, print_table
from inkbeam.decoding.decoders import cached_decoder
from inkbeam.decoding.page import decode_page
from inkbeam.entities.extraction import tag_page
from inkbeam.entities.tagger import load_tagger
from inkbeam.images.sandbox import stop_decoders
from inkbeam.layout.scans import segment_file
from inkbeam.models.folder import ModelFolder
from inkbeam.output.parquet import to_parquet
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.records import PageRef, Source
from inkbeam.schemas.settings import Settings
from inkbeam.serving.networks import load_networks
from inkbeam.training.recognizer import load_recognizer
from inkbeam.training.segmenter import load_segmenter

NETWORKS = {"ink": "segmenter", "strips": "recogniser"}  # by their first input
SIDE = 768


class Clock:
    """CPU-seconds by stage, with each network's own taken out of the stage that runs it."""

    def __init__(self) -> None:
        self.seconds, self.in_networks, self.pixels = Counter(), Counter(), Counter()

    def stage(self, name: str, work: Callable[[], object]):
        began = time.process_time() - self.in_networks.total()
        result = work()
        self.seconds[name] += time.process_time() - self.in_networks.total() - began
        return result

    def timing_networks(self):
        run = onnxruntime.InferenceSession.run

        def timed(session, outputs, feeds):
            if not feeds:  # constants, worked out while a network is loaded
                return run(session, outputs, feeds)
            first, began = next(iter(feeds)), time.process_time()
            result = run(session, outputs, feeds)
            self.in_networks[name := NETWORKS.get(first, "tagger")] += time.process_time() - began
            self.pixels[name] += feeds[first].size
            return result

        return patch.object(onnxruntime.InferenceSession, "run", timed)


def read(scans: list, clock: Clock) -> None:
    networks, decoder, tagger = (
        load_networks("default"),
        cached_decoder(Settings()),
        load_tagger("default"),
    )
    tickets = [PageRef(Source(str(scan), 0, 0), 0, 1, "", 1) for scan in scans]
    children = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    cut = clock.stage(
        "find and cut lines", lambda: [p for t in tickets for p in segment_file(t, networks, False)]
    )
    stop_decoders()
    clock.seconds["decode the image"] = (
        sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - children
    )
    pruned = clock.stage(
        "batch strips, prune posteriors", lambda: list(map(networks.recognize, cut))
    )
    decoded = clock.stage("search, place words", lambda: [decode_page(p, decoder) for p in pruned])
    tagged = clock.stage("records and entities", lambda: [tag_page(p, tagger, {}) for p in decoded])
    clock.stage("write Parquet", lambda: list(map(to_parquet, tabulate(tagged, "")[0].values())))


def operations_a_pixel(net: torch.nn.Module, *inputs: torch.Tensor) -> np.ndarray:
    """In integers and in floating point; a multiplication and its addition are two."""
    counted = np.zeros(2)

    def count(layer: torch.nn.Module, given: tuple, result: object) -> None:
        if isinstance(layer, torch.nn.LSTM):
            weights = sum(w.numel() for w in layer.parameters() if w.dim() > 1)
            counted[0] += 2 * weights * len(given[0].data)
        else:  # a layer with a bias has no batch norm, and stays in floating point
            counted[int(layer.bias is not None)] += 2 * result.numel() * layer.weight[0].numel()

    for layer in net.modules():
        if isinstance(layer, torch.nn.Conv2d | torch.nn.Linear | torch.nn.LSTM):
            layer.register_forward_hook(count)
    net(*inputs)
    return counted / inputs[0].numel()


def multiply_rate(operator: str, left: type, right: type, product: int) -> float:
    """Operations a CPU-second of ONNX Runtime's product of two large matrices, at best."""
    given = np.ones((SIDE, SIDE), left)
    graph = helper.make_graph(
        [helper.make_node(operator, ["a", "b"], ["c"])],
        "product",
        [helper.make_tensor_value_info("a", helper.np_dtype_to_tensor_dtype(given.dtype), None)],
        [helper.make_tensor_value_info("c", product, None)],
        [numpy_helper.from_array(given.astype(right), "b")],
    )
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session, times = onnxruntime.InferenceSession(model.SerializeToString(), options), []
    for _ in range(30):
        began = time.process_time()
        session.run(None, {"a": given})
        times.append(time.process_time() - began)
    return 2 * SIDE**3 / min(times)


def print_stages(bench: Bench, whole: float | None = None) -> None:
    """`whole` is the measured cost of the real job, which also has Beam and the launcher."""
    cv2.setNumThreads(1)
    read(bench.scans[:1], Clock())
    clock, pages, folder = Clock(), len(bench.scans), ModelFolder.named("default")
    with clock.timing_networks():
        read(bench.scans, clock)
    costs = {f"network: {name}": spent / pages for name, spent in clock.in_networks.items()}
    costs |= {name: spent / pages for name, spent in clock.seconds.items()}
    whole = whole or sum(costs.values())
    costs["the rest: Beam, publishing, the search index"] = whole - sum(costs.values())
    costs["all that is not a network"] = whole - clock.in_networks.total() / pages
    print_table("By stage", ["stage", "CPU-s a page"], ([n, f"{c:.3f}"] for n, c in costs.items()))

    whole_numbers = multiply_rate("MatMulInteger", np.uint8, np.int8, TensorProto.INT32)
    rates = np.array(
        [whole_numbers, multiply_rate("MatMul", np.float32, np.float32, TensorProto.FLOAT)]
    )
    ink, strip = (torch.zeros(1, rows, 512, dtype=torch.uint8) for rows in (512, 40))
    rows = []
    for name, each in (
        ("segmenter", operations_a_pixel(load_segmenter(folder), ink)),
        ("recogniser", operations_a_pixel(load_recognizer(folder), strip, torch.tensor([512]))),
    ):
        operations, taken = each * clock.pixels[name] / pages, clock.in_networks[name] / pages
        limit = (operations / rates).sum()
        rows.append(
            [
                name,
                *np.round(operations / 1e9, 1),
                f"{limit:.3f}",
                f"{taken:.3f}",
                f"{limit / taken:.0%}",
            ]
        )
    title = (
        f"G operations a second: {rates[0] / 1e9:.0f} in integers, {rates[1] / 1e9:.0f} in floats"
    )
    print_table(title, ["network", "G integer", "G float", "limit, s", "taken, s", "share"], rows)


if __name__ == "__main__":
    print_stages(Bench.from_command_line(__doc__))
