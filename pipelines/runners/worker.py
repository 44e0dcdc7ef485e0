"""`inkbeam-worker`: the Beam worker that a task manager starts, or a pool of them on loopback."""

import argparse
import os
import sys
import traceback

# N workers that each start N threads are slower than one.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"), "1"
)
_PROVISION_SECONDS = 60


def main() -> None:
    parser = argparse.ArgumentParser("inkbeam-worker", description=__doc__, allow_abbrev=False)
    parser.add_argument("--pool", type=int, metavar="PORT", help="start workers on request")
    parser.add_argument("--id", help="given by Beam")
    parser.add_argument("--provision_endpoint", help="given by Beam")
    parser.add_argument("--ready_fd", type=int, help=argparse.SUPPRESS)
    given, _ = parser.parse_known_args()
    os.environ.update(ONE_THREAD)
    if given.pool is not None:
        from inkbeam.pipelines.runners.worker_pool import serve

        serve(given.pool)
    elif given.id and given.provision_endpoint:
        try:
            _work(given.id, given.provision_endpoint, given.ready_fd)
        except Exception:
            traceback.print_exc()
        sys.stderr.flush()
        os._exit(1)  # the task manager is gone, and Beam's threads would read on
    else:
        parser.error("give --pool PORT, or let a task manager start it")


def _work(worker_id: str, provision_endpoint: str, ready_fd: int | None) -> None:
    os.environ["no_grpc_proxy"] = "localhost"  # noqa: SIM112
    import grpc
    from apache_beam.portability.api import beam_provision_api_pb2 as messages
    from apache_beam.portability.api import beam_provision_api_pb2_grpc as services
    from apache_beam.runners.worker.sdk_worker_main import create_harness
    from google.protobuf.json_format import MessageToJson

    with grpc.insecure_channel(provision_endpoint) as channel:
        answer = services.ProvisionServiceStub(channel).GetProvisionInfo(
            messages.GetProvisionInfoRequest(),
            metadata=[("worker_id", worker_id)],
            timeout=_PROVISION_SECONDS,
        )
    _, harness, _ = create_harness(
        {
            "WORKER_ID": worker_id,
            "CONTROL_API_SERVICE_DESCRIPTOR": str(answer.info.control_endpoint),
            "PIPELINE_OPTIONS": MessageToJson(answer.info.pipeline_options),
        }
    )
    # When the job ends or is cancelled, Beam would first finish this worker's whole share.
    harness._worker_thread_pool.shutdown = lambda: os._exit(0)
    if ready_fd is not None:
        os.write(ready_fd, b"!")
    harness.run()


if __name__ == "__main__":
    main()
