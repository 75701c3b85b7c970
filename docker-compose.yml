# docker compose up                     the exchange and its crowd; the log has the link and the keys
# docker compose --profile standby up   with a second engine that takes over
# docker compose --profile bot up       with your own bot, from TICKYARD_FOLDER
# docker compose run --rm chaos         a chaos run, on a private exchange of its own
# docker compose run --rm verdict CMD   a verdict on your program, in the image TICKYARD_CHAOS_IMAGE
#
# docs/guides/docker.md explains the TICKYARD_ variables, which may also go in a file named .env.

x-image: &image
  image: ${TICKYARD_IMAGE:-tickyard}
  pull_policy: never
  init: true
  working_dir: /work

x-folder: &folder ${TICKYARD_FOLDER:-./tickyard/starter}:/work:ro

x-settings: &settings
  TICKYARD_SCENARIO: ${TICKYARD_SCENARIO:-three-modes}
  TICKYARD_REDIS_URL: redis://redis:6379
  TICKYARD_HOST: 0.0.0.0
  TICKYARD_ALLOW_HOST: engine standby gateway feed ${TICKYARD_ALLOW_HOST:-}
  TICKYARD_ALLOW_ORIGIN: http://127.0.0.1:${TICKYARD_PORT:-8080} http://localhost:${TICKYARD_PORT:-8080}

x-service: &service
  <<: *image
  restart: unless-stopped
  volumes: [data:/data, *folder]
  environment: *settings

x-client: &client
  <<: *service
  environment:
    <<: *settings
    TICKYARD_URL: http://gateway:8080
    TICKYARD_FEED_URL: http://feed:8081
  depends_on:
    gateway: {condition: service_healthy}
    feed: {condition: service_healthy}

x-checked: &checked
  interval: 2s
  timeout: 5s
  retries: 30

# A bare socket follows no http_proxy, and costs the markets less time than starting Python would.
x-healthz: &healthz >-
  exec 3<>/dev/tcp/127.0.0.1/$$0 && printf 'GET /healthz HTTP/1.0\r\n\r\n' >&3
  && answer=$$(cat <&3) && echo "$${answer##*$$'\n'}" && [[ $$answer == 'HTTP/1.1 200'* ]]

services:
  redis:
    image: redis:7.2
    user: redis
    init: true
    restart: unless-stopped
    command: >-
      redis-server --dir /data --appendonly yes --appendfsync always --save "" --protected-mode no
    volumes:
      - redis:/data
    healthcheck:
      <<: *checked
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]

  engine:
    <<: *service
    build: .  # For every service.
    command: tickyard engine --port 8082
    depends_on:
      redis: {condition: service_healthy}
    healthcheck:
      <<: *checked
      test: [CMD, bash, -c, *healthz, "8082"]

  standby:
    <<: *service
    profiles: [standby]
    command: tickyard engine --port 8083
    depends_on:
      engine: {condition: service_healthy}
    healthcheck:
      <<: *checked
      test: [CMD, bash, -c, *healthz, "8083"]

  gateway:
    <<: *service
    command: >-
      tickyard gateway --port 8080 --with-feed --public-url http://127.0.0.1:${TICKYARD_PORT:-8080}
      --fix-port ${TICKYARD_FIX_PORT:-9878}
    ports:
      - 127.0.0.1:${TICKYARD_PORT:-8080}:8080
      - 127.0.0.1:${TICKYARD_FIX_PORT:-9878}:${TICKYARD_FIX_PORT:-9878}
    depends_on:
      engine: {condition: service_healthy}
    healthcheck:
      <<: *checked
      test: [CMD, bash, -c, *healthz, "8080"]

  feed:
    <<: *service
    command: tickyard feed --port 8081
    ports:
      - 127.0.0.1:${TICKYARD_FEED_PORT:-8081}:8081
    depends_on:
      engine: {condition: service_healthy}
    healthcheck:
      <<: *checked
      test: [CMD, bash, -c, *healthz, "8081"]

  bots:
    <<: *client
    restart: on-failure
    command: tickyard bots

  bot:
    <<: *client
    profiles: [bot]
    restart: on-failure:3
    command: tickyard bot ${TICKYARD_BOT:-bot.py}

  chaos:
    <<: *image
    build: .  # It needs no engine, so it may be the first to run.
    profiles: [chaos]
    volumes: [chaos:/data, *folder]
    environment:
      TMPDIR: /data  # A failed run leaves its store and logs here.
    command: tickyard chaos --kills ${TICKYARD_CHAOS_KILLS:-20}

  verdict:
    image: ${TICKYARD_CHAOS_IMAGE:-tickyard}
    init: true
    profiles: [verdict]
    network_mode: service:judge
    volumes: [relay:/relay, ./tools/relay.sh:/relay.sh:ro, *folder]
    entrypoint: [sh, /relay.sh, program]
    depends_on: [judge]

  judge:
    <<: *image
    build: .
    profiles: [verdict]
    network_mode: none  # So that a program which knows a real exchange's address cannot reach it.
    user: root  # Docker makes the folder for the results as root.
    volumes:
      - relay:/relay
      - ./tools/relay.sh:/relay.sh:ro
      - *folder
      - ${TICKYARD_CHAOS_OUT:-./verdict}:/out
    command: sh /relay.sh judge

volumes:
  chaos:
  data:
  redis:
  relay:  # It is empty again once both of its containers have ended.
    driver_opts: {type: tmpfs, device: tmpfs, o: mode=777}
