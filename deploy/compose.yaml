# docker compose -f deploy/compose.yaml up --build
services:
  pricer:
    build:
      context: ..
    image: fgt-pricer
    ports:
      # Loopback unless PUBLISH_ADDRESS says otherwise, because the service has no authentication.
      - "${PUBLISH_ADDRESS:-127.0.0.1}:${PUBLISH_PORT:-8000}:8000"
    environment:
      - FGT_PRICER_WORKERS
      - FGT_PRICER_TIME_LIMIT
      - FGT_PRICER_MEMORY_LIMIT_BYTES
      - FGT_PRICER_MAX_BODY_BYTES
    restart: unless-stopped
