# FADELINE_TOKEN=… docker compose -f deploy/compose.yaml up
services:
  fadeline:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: serve --resume --config /etc/fadeline.toml --host 0.0.0.0 --zmq-host 0.0.0.0
    environment:
      FADELINE_TOKEN: ${FADELINE_TOKEN:?set a token}
    volumes:
      - ./pluto-burst.toml:/etc/fadeline.toml:ro
      - data:/data
    ports:
      - 127.0.0.1:8080:8080
      - 127.0.0.1:5555-5557:5555-5557
    ulimits:
      rtprio: 20
      memlock: -1
    cap_drop: [ALL]
    security_opt: [no-new-privileges:true]
    read_only: true
    tmpfs: [/tmp]
    init: true
    stop_grace_period: 40s
    restart: unless-stopped
volumes:
  data:
