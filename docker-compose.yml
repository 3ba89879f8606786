# Put POSTGRES_PASSWORD into .env, and a deployment into ./site. See docs/deployment.md.
name: adaweather

x-service: &service
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  environment: &environment
    ADAWEATHER_STORE__DATABASE: postgresql://adaweather@postgres:5432/adaweather
    ADAWEATHER_STORE__ARRAYS: /data/arrays
    ADAWEATHER_FEEDS__CACHE: /data/cache
    # Apart from the URL, in which some characters would need escaping.
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
  volumes:
    - ${SITE:-./site}:/site:ro
    - arrays:/data
    - backups:/backups
  depends_on:
    migrate:
      condition: service_completed_successfully

x-light: &light
  <<: *service
  build:
    context: .
    target: api

x-worker: &worker
  <<: *service
  build:
    context: .
    target: worker

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: adaweather
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the server that sets up a new database listens only on its socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, adaweather]
      interval: 5s
      retries: 12

  migrate:
    <<: *light
    command: [db, upgrade]
    restart: "no"
    depends_on:
      postgres:
        condition: service_healthy
    healthcheck:
      disable: true

  api:
    <<: *light
    command: [serve, --api-only, --host, 0.0.0.0, --port, "8000", --workers, "${API_PROCESSES:-1}"]
    ports:
      - "${LISTEN:-127.0.0.1:8000}:8000"

  scheduler:
    <<: *light
    command: [scheduler]
    healthcheck:
      disable: true

  worker:
    <<: *worker
    command: [worker]

  worker-gpu:
    <<: *service
    profiles: [gpu]
    build:
      context: .
      target: worker-cuda
    command: [worker, --device, cuda]
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: 1
              capabilities: [gpu]

  # Whoever reaches Dask can run code on it, so it publishes no port.
  dask-scheduler:
    <<: *worker
    profiles: [dask]
    entrypoint: [dask]
    command: [scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    healthcheck:
      disable: true

  dask-worker:
    <<: *worker
    profiles: [dask]
    entrypoint: [dask]
    command: [worker, "tcp://dask-scheduler:8786", --no-dashboard]
    healthcheck:
      disable: true

  worker-dask:
    <<: *worker
    profiles: [dask]
    command: [worker]
    environment:
      <<: *environment
      ADAWEATHER_WORKER__DASK: tcp://dask-scheduler:8786

volumes:
  arrays:
  backups:
  database:
