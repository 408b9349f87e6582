FROM python:3.13-slim AS build
ENV PATH=/opt/proxserve/bin:$PATH PIP_NO_CACHE_DIR=1
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY proxserve proxserve
COPY service service
COPY worker worker
RUN python -m venv /opt/proxserve && pip install --constraint constraints.txt .

FROM python:3.13-slim
ENV PATH=/opt/proxserve/bin:$PATH \
    PROXSERVE_DATA_DIR=/data \
    NUMBA_CACHE_DIR=/var/cache/proxserve
RUN useradd --uid 10001 --no-create-home proxserve && install -d -o proxserve -g 0 -m 775 /data /var/cache/proxserve
COPY --from=build /opt/proxserve /opt/proxserve
# By number, which is what Kubernetes's runAsNonRoot can check. Any other id works with group 0, or with its own volume.
USER 10001
WORKDIR /data
# Numba's cache is tied to the processor model: on another one, a worker compiles again before it reports ready.
RUN python -m worker.warmup
VOLUME /data
EXPOSE 8000
# It starts only with PROXSERVE_API_KEYS, PROXSERVE_PUBLISH_HOST=127.0.0.1 or PROXSERVE_ALLOW_ANONYMOUS=true.
CMD ["proxserve", "serve", "--host", "0.0.0.0"]
