# docker compose -f deploy/compose.yaml up --build --scale pricer=3
x-pricer: &pricer
  image: fgt-pricer
  pull_policy: never # `pricer` builds it for all
  init: true # as process 1, a program that has not yet set its handlers would ignore SIGTERM
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  deploy:
    resources:
      limits:
        cpus: "2"
        memory: 8g # what two workers at their caps add up to; see docs/deployment.md

services:
  pricer:
    <<: *pricer
    build:
      context: ..
    pull_policy: build
    stop_grace_period: ${REQUEST_SECONDS:-330}s # a batch in flight may take 300
    depends_on: # so that the cluster, if there is one, stops after the batches that it is pricing
      worker:
        condition: service_started
        required: false
    environment:
      - FGT_PRICER_ROOT_PATH
      - FGT_PRICER_WORKERS
      - FGT_PRICER_PROCESSES
      - FGT_PRICER_MAX_QUEUE
      - FGT_PRICER_MAX_BODY_BYTES
      - FGT_PRICER_MAX_BATCH_TRADES
      - FGT_PRICER_TIME_LIMIT
      - FGT_PRICER_BATCH_TIME_LIMIT
      - FGT_PRICER_MEMORY_LIMIT_BYTES
      - FGT_PRICER_API_KEYS
      - FGT_PRICER_CORS_ORIGINS
      - FGT_PRICER_LOG_LEVEL
      - FGT_PRICER_DASK_SCHEDULER

  nginx:
    image: nginxinc/nginx-unprivileged:1.27-alpine
    depends_on:
      pricer:
        condition: service_healthy
    stop_grace_period: ${REQUEST_SECONDS:-330}s # it is stopped first, and holds the same requests
    ports:
      # Loopback unless PUBLISH_ADDRESS says otherwise. Set FGT_PRICER_API_KEYS before changing it.
      - "${PUBLISH_ADDRESS:-127.0.0.1}:${PUBLISH_PORT:-8000}:8080"
    environment:
      LISTEN: "8080"
      RESOLVER: 127.0.0.11
      REPLICAS: pricer:8000
      MAX_BODY_BYTES: ${FGT_PRICER_MAX_BODY_BYTES:-33554432}
      REQUEST_SECONDS: ${REQUEST_SECONDS:-330}
      NGINX_ENTRYPOINT_WORKER_PROCESSES_AUTOTUNE: "1" # by the quota, not by the host's cores
    volumes:
      - ./nginx.conf.template:/etc/nginx/templates/default.conf.template:ro
    cap_drop: [ALL]
    restart: unless-stopped
    deploy:
      resources:
        limits:
          cpus: "1"
          memory: 256m

  # FGT_PRICER_DASK_SCHEDULER=tcp://scheduler:8786 docker compose -f deploy/compose.yaml \
  #   --profile dask up --build --scale worker=4
  scheduler:
    <<: *pricer
    profiles: [dask]
    command: [dask, scheduler, --no-dashboard]
    healthcheck:
      disable: true

  worker:
    <<: *pricer
    profiles: [dask]
    depends_on: [scheduler]
    command: [dask, worker, "tcp://scheduler:8786", --nworkers, "2", --nthreads, "1", --no-dashboard]
    healthcheck:
      disable: true
