"""A worker of the local runner: Beam's own, with the driver's care for the garbage collector."""

import sys

from inkbeam.pipelines.runners.collector import lasting_imports

if __name__ == "__main__":
    with lasting_imports():
        from apache_beam.runners.worker.sdk_worker_main import main

        import inkbeam.transforms  # noqa: F401
    main(sys.argv)
