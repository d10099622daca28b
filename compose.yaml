# PostgreSQL, two replicas and a proxy. Set ARMCHAIR_API_KEY and POSTGRES_PASSWORD first.

x-replica: &replica
  build: .
  restart: unless-stopped
  environment:
    ARMCHAIR_API_KEY: ${ARMCHAIR_API_KEY:?set it to a long random value}
    ARMCHAIR_SERVE_KEYS: ${ARMCHAIR_SERVE_KEYS:-}
    ARMCHAIR_READ_KEYS: ${ARMCHAIR_READ_KEYS:-}
    ARMCHAIR_DATABASE: postgresql://armchair@database/armchair
    PGPASSWORD: ${POSTGRES_PASSWORD:?set it to a long random value}
  depends_on:
    database:
      condition: service_healthy

services:
  database:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: armchair
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it to a long random value}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=armchair]
      interval: 2s
      retries: 30

  replica-1: *replica
  replica-2: *replica

  proxy:
    image: caddy:2
    restart: unless-stopped
    environment:
      REPLICAS: replica-1:8000 replica-2:8000
    volumes:
      - ./deploy/Caddyfile:/etc/caddy/Caddyfile:ro
    ports:
      - ${PROXY_ADDRESS:-127.0.0.1:8000}:8000
    depends_on: [replica-1, replica-2]

volumes:
  database:
