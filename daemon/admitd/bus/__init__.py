"""MQTT: the one adapter to aiomqtt, and the embedded broker."""
