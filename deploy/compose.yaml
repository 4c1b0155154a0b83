# admitd and Mosquitto on one host. docs/operations.md shows how to make the files under secrets/.

services:
  admitd:
    build:
      context: ..
      dockerfile: deploy/Containerfile
    environment:
      ADMITD_BROKER: mqtt://mosquitto:1883
      ADMITD_MQTT_USERNAME: admitd
      ADMITD_MQTT_PASSWORD_FILE: /run/secrets/admitd
      ADMITD_MQTT_MAX_PACKET_BYTES: "134217728" # As max_packet_size in mosquitto.conf.
      # For the HTTP API, add these two, and the secret api-token here and below.
      # ADMITD_API: "true"
      # ADMITD_API_TOKEN_FILE: /run/secrets/api-token
    secrets: [admitd]
    volumes: ["state:/var/lib/admitd"]
    ports: ["127.0.0.1:9183:9183"]
    depends_on: [mosquitto]
    restart: unless-stopped
    stop_grace_period: 1m
    mem_limit: 2g
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges"]

  mosquitto:
    image: eclipse-mosquitto:2.0
    command:
      - sh
      - -ec
      - |
        install -m 600 /run/secrets/logins /etc/mosquitto/admitd.passwd
        mosquitto_passwd -U /etc/mosquitto/admitd.passwd
        install -m 600 /etc/mosquitto/shipped.acl /etc/mosquitto/admitd.acl
        chown mosquitto:mosquitto /etc/mosquitto/admitd.passwd /etc/mosquitto/admitd.acl
        exec mosquitto -c /etc/mosquitto/mosquitto.conf
    working_dir: /mosquitto/data # Sessions and retained messages are saved here.
    secrets: [logins]
    volumes:
      - ./mosquitto.conf:/etc/mosquitto/mosquitto.conf:ro
      - ./mosquitto.acl:/etc/mosquitto/shipped.acl:ro # Copied, since Mosquitto wants it private.
      - broker:/mosquitto/data
    ports: ["127.0.0.1:1883:1883"]
    restart: unless-stopped
    mem_limit: 2g

secrets:
  admitd:
    file: secrets/admitd
  logins:
    file: secrets/logins

volumes:
  broker:
  state:
