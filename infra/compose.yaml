# Dibs on one machine, with Temporal on PostgreSQL:
#
#   export DIBS_API_KEYS=$(openssl rand -hex 24)
#   docker compose -f infra/compose.yaml up --build
#
# The API is then on port 3000 and Temporal's Web UI on 8233, both on loopback: the UI has no login.
# To run an image with your own configuration, set DIBS_IMAGE to its name, and give --no-build.
name: dibs

x-dibs: &dibs
  image: ${DIBS_IMAGE:-}
  build:
    context: ..
    dockerfile: infra/Dockerfile
  init: true
  restart: unless-stopped
  # Time to finish the requests and activities in flight.
  stop_grace_period: 45s
  environment:
    DIBS_API_KEYS: ${DIBS_API_KEYS:?set it to one or more API keys, separated by commas}
    DIBS_SECRETS_KEY: ${DIBS_SECRETS_KEY:-}
    # The password goes into a URL, so keep it to letters and digits.
    DATABASE_URL: postgres://dibs:${POSTGRES_PASSWORD:-dibs}@postgres:5432/dibs
    TEMPORAL_ADDRESS: temporal:7233
    TEMPORAL_NAMESPACE: default
    TEMPORAL_UI_URL: http://127.0.0.1:8233
    SMTP_URL: ${SMTP_URL:-}
  depends_on:
    temporal-namespace:
      condition: service_completed_successfully

services:
  api:
    <<: *dibs
    command: [serve, --role, api]
    ports: ['127.0.0.1:3000:3000']

  worker:
    <<: *dibs
    command: [serve, --role, worker]

  postgres:
    image: postgres:18
    restart: unless-stopped
    # Room for the pools of Temporal's four services and of Dibs. Terse errors quote no keys.
    command: [postgres, -c, max_connections=200, -c, log_error_verbosity=terse]
    environment:
      POSTGRES_USER: dibs
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-dibs}
      POSTGRES_DB: dibs
    volumes: ['postgres:/var/lib/postgresql']
    healthcheck:
      # Over TCP, because the temporary server of a first start already answers on the socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=dibs]
      interval: 2s
      retries: 60

  # Creates Temporal's two databases, or upgrades them. Safe to run at every start.
  temporal-schema:
    image: &temporal-tools temporalio/admin-tools:1.32.0
    environment:
      SQL_PLUGIN: postgres12
      SQL_HOST: postgres
      SQL_PORT: '5432'
      SQL_USER: dibs
      SQL_PASSWORD: ${POSTGRES_PASSWORD:-dibs}
    command:
      - sh
      - -ec
      - |
        prepare() {
          temporal-sql-tool --database "$$1" create-database
          temporal-sql-tool --database "$$1" setup-schema --version 0.0
          temporal-sql-tool --database "$$1" update-schema --schema-name "postgresql/v12/$$2"
        }
        prepare temporal temporal
        prepare temporal_visibility visibility
    depends_on:
      postgres:
        condition: service_healthy

  temporal:
    image: temporalio/server:1.32.0
    restart: unless-stopped
    environment:
      DB: postgres12
      POSTGRES_SEEDS: postgres
      DB_PORT: '5432'
      POSTGRES_USER: dibs
      POSTGRES_PWD: ${POSTGRES_PASSWORD:-dibs}
      BIND_ON_IP: 0.0.0.0
      DYNAMIC_CONFIG_FILE_PATH: /etc/temporal/dynamic-config.yaml
    configs:
      - source: temporal-dynamic-config
        target: /etc/temporal/dynamic-config.yaml
    ports: ['127.0.0.1:7233:7233']
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, '7233']
      interval: 2s
      retries: 60
    depends_on:
      temporal-schema:
        condition: service_completed_successfully

  temporal-namespace:
    image: *temporal-tools
    environment:
      TEMPORAL_ADDRESS: temporal:7233
    # The port opens a little before the server answers.
    command:
      - sh
      - -c
      - |
        for attempt in $$(seq 60); do
          temporal operator namespace describe --namespace default && exit 0
          temporal operator namespace create --namespace default --retention 72h
          sleep 1
        done
        exit 1
    depends_on:
      temporal:
        condition: service_healthy

  temporal-ui:
    image: temporalio/ui:2.54.1
    restart: unless-stopped
    environment:
      TEMPORAL_ADDRESS: temporal:7233
      TEMPORAL_DISABLE_NEWS_FETCH: 'true'
      # Without it, cancelling a workflow needs HTTPS.
      TEMPORAL_CSRF_COOKIE_INSECURE: 'true'
    ports: ['127.0.0.1:8233:8080']
    depends_on:
      temporal:
        condition: service_healthy

configs:
  temporal-dynamic-config:
    content: |
      frontend.enableServerVersionCheck:
        - value: false

volumes:
  postgres:
