# NATS, two gateways and a load balancer. See docs/guide/deployment.md.
# It needs three variables, from the shell or from a file named .env beside this one.

x-environment: &environment
  SEALANE_JWT_SECRET: ${SEALANE_JWT_SECRET:?set it to the output of openssl rand -hex 32}
  SEALANE_NATS_TOKEN: ${SEALANE_NATS_TOKEN:?set it to the output of openssl rand -hex 32}
  SEALANE_WEBRTC_ANNOUNCE: ${SEALANE_WEBRTC_ANNOUNCE:?set it to the IP address at which browsers reach this machine}
  SEALANE_ORIGINS: ${SEALANE_ORIGINS:-}
  SEALANE_NATS_SERVERS: nats://nats:4222
  SEALANE_CONFIG: /etc/sealane/sealane.yaml

x-gateway: &gateway
  build: .
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  volumes:
    - ./deploy/gateway:/etc/sealane:ro
    - certificates:/var/lib/sealane
  depends_on:
    nats:
      condition: service_healthy

services:
  nats:
    image: nats:2.9-alpine
    restart: unless-stopped
    command: [--config, /etc/nats/nats.conf]
    environment:
      NATS_LISTEN: '"0.0.0.0:4222"'
      NATS_MONITOR: '"127.0.0.1:8222"'
      NATS_STORE: '"/data"'
      # NATS parses each variable, and would read a token that starts with a digit as a number.
      NATS_TOKEN: '"${SEALANE_NATS_TOKEN:?set it to the output of openssl rand -hex 32}"'
    volumes:
      - ./deploy/nats.conf:/etc/nats/nats.conf:ro
      - history:/data
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8222/healthz"]
      interval: 2s
      retries: 30

  # UDP goes straight to each gateway, so each has ports of its own, the same inside and out.
  gateway-1:
    <<: *gateway
    environment:
      <<: *environment
      SEALANE_WEBRTC_PORT: "4001"
      SEALANE_SCTP_PORT: "9899"
    ports: ["4001:4001/udp", "9899:9899/udp"]

  gateway-2:
    <<: *gateway
    environment:
      <<: *environment
      SEALANE_WEBRTC_PORT: "4002"
      SEALANE_SCTP_PORT: "9900"
    ports: ["4002:4002/udp", "9900:9900/udp"]

  balancer:
    image: haproxy:2.6-alpine
    restart: unless-stopped
    command: [haproxy, -db, -f, /usr/local/etc/haproxy/haproxy.cfg]
    environment:
      LISTEN: 0.0.0.0:8080
      GATEWAY_1: gateway-1:8080
      GATEWAY_2: gateway-2:8080
      NAME_SERVER: 127.0.0.11:53
    volumes:
      - ./deploy/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro
    ports: ["8080:8080"]
    depends_on: [gateway-1, gateway-2]

volumes:
  history:
  certificates:
