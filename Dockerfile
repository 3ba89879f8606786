# Targets: api (no torch; also runs the scheduler and migrations), worker-cuda, and worker (the default).
ARG PYTHON_VERSION=3.11

FROM python:${PYTHON_VERSION}-slim AS builder
ENV PATH=/opt/adaweather/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
RUN python -m venv /opt/adaweather
WORKDIR /source
COPY requirements.lock ./

FROM builder AS wheel
COPY . .
RUN pip wheel --no-deps --wheel-dir /wheel .

FROM builder AS api-packages
COPY --from=wheel /wheel /wheel
RUN pip install --constraint requirements.lock "$(echo /wheel/*.whl)[postgres]"

# torch comes before the wheel, so that a change of code does not fetch it again.
FROM builder AS cpu-packages
RUN pip install --no-deps --constraint requirements.lock --index-url https://download.pytorch.org/whl/cpu torch
COPY --from=wheel /wheel /wheel
RUN pip install --constraint requirements.lock "$(echo /wheel/*.whl)[all]"

# The default build of torch brings its CUDA libraries. The host supplies only the driver.
FROM builder AS cuda-packages
RUN pip install --constraint requirements.lock torch
COPY --from=wheel /wheel /wheel
RUN pip install --constraint requirements.lock "$(echo /wheel/*.whl)[all]"

FROM python:${PYTHON_VERSION}-slim AS runtime
RUN useradd --uid 10001 --create-home adaweather \
    && install --directory --owner adaweather /site /data /backups /var/cache/adaweather
ENV PATH=/opt/adaweather/bin:$PATH NUMBA_CACHE_DIR=/var/cache/adaweather
USER 10001
WORKDIR /site
ENTRYPOINT ["adaweather"]

FROM runtime AS api
COPY --from=api-packages /opt/adaweather /opt/adaweather
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/healthz'); assert c.getresponse().status == 200"]
CMD ["serve", "--api-only", "--host", "0.0.0.0", "--port", "8000"]

FROM runtime AS worker-runtime
ENV ADAWEATHER_WORKER__HEARTBEAT=/var/cache/adaweather/heartbeat
HEALTHCHECK --interval=15s --timeout=10s --start-period=180s \
    CMD ["sh", "-c", "find \"$ADAWEATHER_WORKER__HEARTBEAT\" -mmin -3 | grep -q ."]

FROM worker-runtime AS worker-cuda
COPY --from=cuda-packages /opt/adaweather /opt/adaweather
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility
CMD ["worker", "--device", "cuda"]

FROM worker-runtime AS worker
COPY --from=cpu-packages /opt/adaweather /opt/adaweather
CMD ["worker"]
