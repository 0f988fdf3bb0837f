# forepace with a proxy for OpenAI, Prometheus and Grafana. Run ./make-tokens.sh once, then `docker compose up`.
name: forepace

services:
  forepace:
    build: &build
      context: ../..
      dockerfile: deploy/Dockerfile
    command: [serve, --config, /etc/forepace.toml, --grpc, "0.0.0.0:7411", --http, "0.0.0.0:7412"]
    env_file: tokens/hashes.env
    ports:
      - 127.0.0.1:7411:7411
      - 127.0.0.1:7412:7412
    volumes:
      - ./forepace.toml:/etc/forepace.toml:ro
      - forepace:/var/lib/state
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

  # Give a program OPENAI_BASE_URL=http://proxy:7413/v1, or 127.0.0.1 from the host, and
  # OPENAI_CUSTOM_HEADERS="x-forepace-token: TOKEN" with the token in tokens/agent.
  proxy:
    build: *build
    command: [proxy, openai, --listen, "0.0.0.0:7413", --host, proxy]
    environment:
      FOREPACE_ENDPOINT: http://forepace:7411
    depends_on: [forepace]
    ports:
      - 127.0.0.1:7413:7413
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    # Open streams get 25 s to finish.
    stop_grace_period: 30s

  prometheus:
    image: prom/prometheus:v3.5.0
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - ./tokens/prometheus:/etc/prometheus/tokens/prometheus:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/forepace.json
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - ./grafana-datasource.yml:/etc/grafana/provisioning/datasources/forepace.yml:ro
      - ./grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/forepace.yml:ro
      - ../grafana/dashboard.json:/etc/grafana/dashboards/forepace.json:ro
    restart: unless-stopped

volumes:
  forepace:
  prometheus:
