# Two replicas behind nginx, which ends TLS. docs/deployment.md says what .env and tls/ in this folder must hold.
name: keystead

x-replica: &replica
  build: ../..
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  env_file: .env
  environment:
    HOST: 0.0.0.0
    PORT: "4000"
    ISSUER: ${ISSUER:?set it in .env}
    ENCRYPTION_KEY: ${ENCRYPTION_KEY:?set it in .env}
    DATABASE_URL: postgresql://keystead:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/keystead
    TRUST_PROXY: 172.29.40.10
  depends_on:
    postgres:
      condition: service_healthy

services:
  nginx:
    image: nginx:1.28
    restart: unless-stopped
    ports:
      - "443:443"
    volumes:
      - ./nginx.conf:/etc/nginx/conf.d/default.conf:ro
      - ./tls:/etc/keystead/tls:ro
    networks:
      default:
        ipv4_address: 172.29.40.10
    depends_on:
      keystead-1:
        condition: service_healthy
      keystead-2:
        condition: service_healthy

  # The addresses are fixed, since nginx looks a name up only once and a new container may get another.
  keystead-1:
    <<: *replica
    networks:
      default:
        ipv4_address: 172.29.40.11

  keystead-2:
    <<: *replica
    networks:
      default:
        ipv4_address: 172.29.40.12

  postgres:
    image: postgres:18
    restart: unless-stopped
    command: [postgres, -c, jit=off]
    shm_size: 256mb
    environment:
      POSTGRES_USER: keystead
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes:
      - postgres:/var/lib/postgresql
    healthcheck:
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=keystead"]
      interval: 2s
      retries: 30

networks:
  default:
    ipam:
      config:
        # Docker picks from ip_range, which leaves the fixed addresses free.
        - subnet: 172.29.40.0/24
          ip_range: 172.29.40.128/25

volumes:
  postgres:
