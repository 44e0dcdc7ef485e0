# A worker for Flink and Dataflow. It also holds the `inkbeam` command, for Dask and for schedules.
# Beam's version, and Python's, must be those of the launcher: `make image` passes them.
ARG BEAM=2.78.0
ARG PYTHON=3.11
FROM apache/beam_python${PYTHON}_sdk:${BEAM} AS beam

FROM python:${PYTHON}-slim
ARG BEAM
COPY --from=beam /opt/apache/beam /opt/apache/beam
ENV OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 OPENCV_FOR_THREADS_NUM=1 \
    RUN_PYTHON_SDK_IN_DEFAULT_ENVIRONMENT=1
COPY . /tmp/inkbeam
# Reading the examples compiles the decoder, which each new worker would otherwise do.
RUN pip install --no-cache-dir "apache-beam==${BEAM}" "/tmp/inkbeam[aws,gcp,dask]" \
    && inkbeam run /tmp/inkbeam/examples/pages -o /tmp/out \
    && rm -rf /tmp/inkbeam /tmp/out
ENTRYPOINT ["/opt/apache/beam/boot"]
