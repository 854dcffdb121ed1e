# Tallyport with PostgreSQL, behind a proxy that gets its own TLS certificate.
# Copy env.example to .env and fill it in. Then: docker compose up --detach --build

x-tallyport: &tallyport
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    TALLYPORT_BASE_URL: https://${DOMAIN:?Set DOMAIN in .env}
    TALLYPORT_DATABASE_URL: postgresql://tallyport:${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}@database/tallyport
    TALLYPORT_SMTP_URL: ${SMTP_URL:-}
    TALLYPORT_PROXIES: "1"
    TALLYPORT_BACKUP_DIR: /var/backups/tallyport
    TALLYPORT_BACKUP_KEEP: ${BACKUP_KEEP:-14}
  volumes:
    - keys:/var/lib/tallyport
    - backups:/var/backups/tallyport
  init: true
  logging:
    driver: local

services:
  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: tallyport
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "tallyport"]
      interval: 5s
      retries: 30

  # Makes the keys and the tables, or upgrades them, and ends.
  init:
    <<: *tallyport
    command: ["tallyport", "init"]
    depends_on:
      database:
        condition: service_healthy

  web:
    <<: *tallyport
    restart: unless-stopped
    depends_on:
      init:
        condition: service_completed_successfully
    healthcheck:
      test: ["CMD", "python", "-c", "from urllib.request import urlopen; urlopen('http://127.0.0.1:8000/healthz')"]
      start_period: 30s

  worker:
    <<: *tallyport
    command: ["tallyport", "worker"]
    restart: unless-stopped
    depends_on:
      init:
        condition: service_completed_successfully

  proxy:
    image: caddy:2
    restart: unless-stopped
    environment:
      DOMAIN: ${DOMAIN}
    ports:
      - "80:80"
      - "443:443"
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
      - certificates:/data
    depends_on:
      - web

volumes:
  backups:
  certificates:
  database:
  keys:
