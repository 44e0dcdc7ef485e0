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
# numba uses its cache only on the kind of CPU that it was made for, and only in a folder that the
# user may write to.
ENV NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/var/cache/inkbeam
COPY . /tmp/inkbeam
RUN pip install --no-cache-dir "apache-beam==${BEAM}" "/tmp/inkbeam[aws,gcp,dask]" \
    && inkbeam compile \
    && chmod -R a+rwX "$NUMBA_CACHE_DIR" \
    && rm -rf /tmp/inkbeam
ENTRYPOINT ["/opt/apache/beam/boot"]
