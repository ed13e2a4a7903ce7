# docker compose -f deploy/compose.yaml up --build --scale pricer=3
x-pricer: &pricer
  image: fgt-pricer
  build:
    context: ..
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  deploy:
    resources:
      limits:
        cpus: "2"
        memory: 4g

services:
  pricer:
    <<: *pricer
    stop_grace_period: 310s # a batch in flight may take 300
    environment:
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
    ports:
      # Loopback unless PUBLISH_ADDRESS says otherwise. Set FGT_PRICER_API_KEYS before changing it.
      - "${PUBLISH_ADDRESS:-127.0.0.1}:${PUBLISH_PORT:-8000}:8080"
    environment:
      LISTEN: "8080"
      RESOLVER: 127.0.0.11
      REPLICAS: pricer:8000
      MAX_BODY_BYTES: ${FGT_PRICER_MAX_BODY_BYTES:-33554432}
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
