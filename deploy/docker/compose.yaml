# Three nodes, PostgreSQL and Temporal on one machine. Set two variables:
#   LOCKSTEP_CONFIG_DIR  a folder with lockstep.yaml and what it names, readable by user 65532. The file needs "tls" and "auth".
#   POSTGRES_PASSWORD
# Temporal gives full access to whoever reaches it, so its port is not published.
x-node: &node
  image: lockstep
  build: {context: ../.., dockerfile: deploy/docker/Dockerfile}
  environment:
    LOCKSTEP_STORE: postgres://lockstep@postgres/lockstep
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for PostgreSQL}
    TEMPORAL_ADDRESS: temporal:7233
  volumes: ["${LOCKSTEP_CONFIG_DIR:?name the folder of lockstep.yaml}:/etc/lockstep:ro"]
  read_only: true
  cap_drop: [ALL]
  security_opt: [no-new-privileges]
  # A node reads this limit, and refuses a change that would not fit in it.
  mem_limit: 2g
  # A node that starts before Temporal has its namespace exits, and is started again.
  restart: unless-stopped
  depends_on:
    postgres: {condition: service_healthy}
    temporal: {condition: service_started}

services:
  # A node is named after its host. Its ports are gNMI, the metrics, and the console.
  node1: {<<: *node, hostname: node1, ports: ["127.0.0.1:9339:9339", "127.0.0.1:9340:9340", "127.0.0.1:9341:9341"]}
  node2: {<<: *node, hostname: node2, ports: ["127.0.0.1:9349:9339", "127.0.0.1:9350:9340", "127.0.0.1:9351:9341"]}
  node3: {<<: *node, hostname: node3, ports: ["127.0.0.1:9359:9339", "127.0.0.1:9360:9340", "127.0.0.1:9361:9341"]}

  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: lockstep
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, lockstep]
      interval: 2s
      retries: 30
    restart: unless-stopped

  temporal:
    image: temporalio/auto-setup:1.29.1
    environment:
      DB: postgres12
      DB_PORT: "5432"
      POSTGRES_SEEDS: postgres
      POSTGRES_USER: lockstep
      POSTGRES_PWD: ${POSTGRES_PASSWORD}
      DYNAMIC_CONFIG_FILE_PATH: /etc/temporal/lockstep.yaml
    volumes: ["../temporal/dynamicconfig.yaml:/etc/temporal/lockstep.yaml:ro"]
    depends_on:
      postgres: {condition: service_healthy}
    restart: unless-stopped

volumes:
  postgres:
