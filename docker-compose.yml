# docker compose up --build --scale worker=2
name: proxserve

x-role: &role
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 60s
  volumes:
    - blobs:/data
  depends_on:
    redis:
      condition: service_healthy

x-settings: &settings
  PROXSERVE_REDIS_URL: redis://redis:6379/0
  PROXSERVE_BLOB_URL: /data/blobs
  PROXSERVE_LOG_LEVEL: info

services:
  api:
    <<: *role
    command: ["proxserve", "api"]
    environment:
      <<: *settings
      PROXSERVE_HOST: 0.0.0.0
      PROXSERVE_PORT: "8000"
      # Published beyond loopback, the API starts only with keys or with PROXSERVE_ALLOW_ANONYMOUS=true.
      PROXSERVE_PUBLISH_HOST: ${PROXSERVE_PUBLISH_HOST:-127.0.0.1}
      PROXSERVE_API_KEYS: ${PROXSERVE_API_KEYS:-}
      PROXSERVE_METRICS_KEY: ${PROXSERVE_METRICS_KEY:-}
      PROXSERVE_ALLOW_ANONYMOUS: ${PROXSERVE_ALLOW_ANONYMOUS:-}
      PROXSERVE_ALLOWED_HOSTS: ${PROXSERVE_ALLOWED_HOSTS:-}
      PROXSERVE_ROOT_PATH: ${PROXSERVE_ROOT_PATH:-}
      PROXSERVE_CORS_ORIGINS: ${PROXSERVE_CORS_ORIGINS:-}
      PROXSERVE_WEBHOOK_NETWORKS: ${PROXSERVE_WEBHOOK_NETWORKS:-}
    ports:
      - ${PROXSERVE_PUBLISH_HOST:-127.0.0.1}:${PROXSERVE_PUBLISH_PORT:-8000}:8000
    healthcheck:
      test: ["CMD", "proxserve", "probe", "api"]
      interval: 10s
      timeout: 5s
      start_period: 20s

  worker:
    <<: *role
    command: ["proxserve", "worker"]
    environment:
      <<: *settings
      # One core a container, so that --scale worker=N uses N cores.
      PROXSERVE_WORKERS: ${PROXSERVE_WORKERS:-1}
      PROXSERVE_THREADS: ${PROXSERVE_THREADS:-1}
    healthcheck:
      test: ["CMD", "proxserve", "probe", "worker"]
      interval: 10s
      timeout: 5s
      start_period: 90s

  redis:
    image: redis:7
    restart: unless-stopped
    command: ["redis-server", "--appendonly", "yes", "--appendfsync", "always", "--maxmemory-policy", "noeviction"]
    volumes:
      - redis:/data
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 5s
      timeout: 3s

volumes:
  blobs:
  redis:
