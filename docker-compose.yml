# The scaled-out archive. docs/operations.md says how to make the secrets, for which there are no defaults.

x-settings: &settings
  SLICEVAULT_ADMIN_TOKEN: ${ADMIN_TOKEN:?set it in .env}
  SLICEVAULT_DATABASE_URL: postgresql://slicevault:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/slicevault
  SLICEVAULT_BROKER_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0
  SLICEVAULT_S3_URL: s3://slicevault
  SLICEVAULT_S3_ENDPOINT: http://s3:7070
  SLICEVAULT_S3_ACCESS_KEY: slicevault
  SLICEVAULT_S3_SECRET_KEY: ${S3_SECRET_KEY:?set it in .env}
  SLICEVAULT_PEERS: ${PEERS:-}
  SLICEVAULT_RULES: ${RULES:-}
  SLICEVAULT_QUIET_SECONDS: ${QUIET_SECONDS:-30}
  SLICEVAULT_LOG_FORMAT: json

x-role: &role
  build: .
  image: slicevault
  pull_policy: build # A registry may have something else under that name.
  environment: *settings
  read_only: true
  init: true
  cap_drop: [ALL]
  tmpfs: [/tmp]
  volumes: [/data] # only objects on their way to S3
  restart: unless-stopped
  depends_on:
    postgres: { condition: service_healthy }
    redis: { condition: service_healthy }
    s3: { condition: service_healthy }

x-timing: &timing
  interval: 10s
  timeout: 10s
  retries: 6

services:
  api:
    <<: *role
    command: [api]
    ports: ["${LISTEN_ADDRESS:-127.0.0.1}:8080:8080"]
    healthcheck:
      <<: *timing
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8080/healthz')"]

  listener:
    <<: *role
    command: [listener]
    ports: ["${LISTEN_ADDRESS:-127.0.0.1}:11112:11112"]
    healthcheck:
      <<: *timing
      test: [CMD, python, -m, pynetdicom, echoscu, 127.0.0.1, "11112"]

  # These two have no port to check. /api/v1/health and the metrics say whether work reaches a worker.
  worker:
    <<: *role
    command: [worker]

  scheduler:
    <<: *role
    command: [scheduler]

  postgres:
    image: postgres:17.11-trixie
    environment:
      POSTGRES_USER: slicevault
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: [catalog:/var/lib/postgresql/data]
    restart: unless-stopped
    healthcheck:
      <<: *timing
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, slicevault]

  redis:
    image: redis:7.4.6-bookworm
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    restart: unless-stopped
    healthcheck:
      <<: *timing
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]

  s3:
    image: versity/versitygw:v1.10.0
    command: [posix, /objects]
    environment:
      ROOT_ACCESS_KEY: slicevault
      ROOT_SECRET_KEY: ${S3_SECRET_KEY:?set it in .env}
      VGW_HEALTH: /health
    volumes: [objects:/objects]
    restart: unless-stopped
    healthcheck:
      <<: *timing
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:7070/health"]

volumes:
  catalog:
  objects:
