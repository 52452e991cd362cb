# Needs ENCRYPTION_KEY and POSTGRES_PASSWORD in .env; docs/running.md shows how to make them.
services:
  keystead:
    build: .
    init: true
    restart: unless-stopped
    stop_grace_period: 30s
    ports:
      - "127.0.0.1:4000:4000"
    env_file: .env
    environment:
      HOST: 0.0.0.0
      PORT: "4000"
      DATABASE_URL: postgresql://keystead:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/keystead
      ENCRYPTION_KEY: ${ENCRYPTION_KEY:?set it in .env}
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    image: postgres:18
    restart: unless-stopped
    environment:
      POSTGRES_USER: keystead
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes:
      - postgres:/var/lib/postgresql
    healthcheck:
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=keystead"]
      interval: 2s
      retries: 30

volumes:
  postgres:
