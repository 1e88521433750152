# A cluster on one machine: `docker compose up --detach`. docs/operations.md is the guide.
name: rookery

x-rookery: &rookery
  build: .
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # The relay's own settings go in .env. Those below override it.
  env_file:
    - path: .env
      required: false
  environment:
    HOST: 0.0.0.0
    PORT: "8000"
    METRICS_PORT: "9100"
    REDIS_URL: redis://redis:6379
    OPENSEARCH_URL: http://opensearch:9200
    # The balancer, and any proxies before it.
    TRUSTED_PROXIES: 172.29.87.2,${TRUSTED_PROXIES:-}

x-service: &service
  restart: unless-stopped
  logging:
    driver: local

x-role: &role
  <<: [*rookery, *service]
  # Longer than DRAIN_TIMEOUT.
  stop_grace_period: 30s
  depends_on: &servers
    redis:
      condition: service_healthy
    migrate:
      condition: service_completed_successfully

x-many-sockets: &many-sockets
  nofile:
    soft: 262144
    hard: 262144

services:
  balancer:
    <<: *service
    image: haproxy:3.0-alpine
    # Not on IPv6, where every client would arrive from Docker's own address and share its limits.
    ports: ["${PUBLISH:-0.0.0.0:8000}:8000"]
    # It outlasts the gateways, so that clients get their last answers.
    stop_grace_period: 30s
    ulimits: *many-sockets
    volumes: ["./deploy/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]
    networks:
      default:
        ipv4_address: 172.29.87.2

  # Compose stops a service before those that it depends on, so each role drains into the next.
  gateway:
    <<: *role
    command: [gateway]
    ulimits: *many-sockets
    depends_on:
      <<: *servers
      validator:
        condition: service_started
    deploy:
      replicas: ${NUM_GATEWAYS:-2}

  validator:
    <<: *role
    command: [validator]
    depends_on:
      <<: *servers
      storage:
        condition: service_started
    deploy:
      replicas: ${NUM_RELAY_WORKERS:-2}

  storage:
    <<: *role
    command: [storage]
    deploy:
      replicas: ${NUM_STORAGE_WORKERS:-1}

  migrate:
    <<: *rookery
    command: [migrate, --background]
    healthcheck:
      disable: true
    depends_on:
      opensearch:
        condition: service_healthy

  redis:
    <<: *service
    image: redis:7.2-alpine
    # Redis holds only what is in flight, so it saves nothing.
    command: [redis-server, --save, "", --maxmemory, 1gb, --maxmemory-policy, noeviction]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  opensearch:
    <<: *service
    image: opensearchproject/opensearch:2
    environment:
      discovery.type: single-node
      path.repo: /usr/share/opensearch/data/snapshots
      OPENSEARCH_JAVA_OPTS: -Xms${OPENSEARCH_HEAP:-2g} -Xmx${OPENSEARCH_HEAP:-2g}
      # It has no published port, so only these containers and their host reach it.
      DISABLE_SECURITY_PLUGIN: "true"
      DISABLE_INSTALL_DEMO_CONFIG: "true"
    ulimits: *many-sockets
    stop_grace_period: 60s
    volumes: ["opensearch:/usr/share/opensearch/data"]
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://localhost:9200/_cluster/health?wait_for_status=yellow&timeout=3s"]
      interval: 5s
      start_period: 3m

  prometheus:
    <<: *service
    profiles: [monitoring]
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    <<: *service
    profiles: [monitoring]
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/datasource.yml:/etc/grafana/provisioning/datasources/rookery.yml:ro
      - ./deploy/grafana/provider.yml:/etc/grafana/provisioning/dashboards/rookery.yml:ro
      - ./deploy/grafana/dashboard.json:/etc/grafana/dashboards/rookery.json:ro
      - grafana:/var/lib/grafana

networks:
  default:
    ipam:
      config:
        # The balancer's address is outside the range that others draw from.
        - subnet: 172.29.87.0/24
          gateway: 172.29.87.1
          ip_range: 172.29.87.128/25

volumes:
  opensearch:
  prometheus:
  grafana:
