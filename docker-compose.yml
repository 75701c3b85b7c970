# docker compose up                     the exchange and its bots, at http://127.0.0.1:8080
# docker compose --profile standby up   with a second engine that takes over
# docker compose run --rm chaos         a chaos run, on a private exchange of its own
#
# The dashboard asks for the admin token. Keys are generated at the first start:
# docker compose exec gateway cat /data/keys.json

x-tickyard: &tickyard
  build: .
  init: true
  restart: unless-stopped
  volumes:
    - data:/data
  environment:
    TICKYARD_SCENARIO: ${TICKYARD_SCENARIO:-three-modes}
    TICKYARD_DATA_DIR: /data
    TICKYARD_REDIS_URL: redis://redis:6379
    TICKYARD_FEED_URL: http://feed:8081
    TICKYARD_HOST: 0.0.0.0
    TICKYARD_ALLOW_HOST: gateway feed
    TICKYARD_ALLOW_ORIGIN: http://127.0.0.1:8080 http://localhost:8080  # For the dashboard.

x-checked: &checked
  interval: 2s
  timeout: 5s
  retries: 30

services:
  redis:
    image: redis:7.2
    user: redis
    restart: unless-stopped
    command: [redis-server, --port, "6379", --dir, /data, --appendonly, "yes", --appendfsync, always, --save, ""]
    volumes:
      - redis:/data
    healthcheck:
      <<: *checked
      test: [CMD-SHELL, "redis-cli -p 6379 ping | grep -q PONG"]

  engine:
    <<: *tickyard
    command: [tickyard, engine, --port, "8082"]
    depends_on:
      redis: {condition: service_healthy}
    healthcheck:
      <<: *checked
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8082/healthz')"]

  standby:
    <<: *tickyard
    profiles: [standby]
    command: [tickyard, engine, --port, "8083"]
    depends_on:
      engine: {condition: service_healthy}
    healthcheck:
      <<: *checked
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8083/healthz')"]

  gateway:
    <<: *tickyard
    command: [tickyard, gateway, --port, "8080", --feed-url, "http://127.0.0.1:8081"]
    ports:
      - 127.0.0.1:8080:8080
    depends_on:
      engine: {condition: service_healthy}
    healthcheck:
      <<: *checked
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8080/healthz')"]

  feed:
    <<: *tickyard
    command: [tickyard, feed, --port, "8081"]
    ports:
      - 127.0.0.1:8081:8081
    depends_on:
      engine: {condition: service_healthy}
    healthcheck:
      <<: *checked
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8081/healthz')"]

  bots:
    <<: *tickyard
    restart: on-failure
    command: [tickyard, bots, --url, "http://gateway:8080", --feed-url, "http://feed:8081"]
    depends_on:
      gateway: {condition: service_healthy}
      feed: {condition: service_healthy}

  chaos:
    build: .
    init: true
    profiles: [chaos]
    volumes:
      - chaos:/data
    environment:
      TMPDIR: /data  # A failed run leaves its store and logs here.
    command: [tickyard, chaos, --kills, "${TICKYARD_CHAOS_KILLS:-20}"]

volumes:
  chaos:
  data:
  redis:
