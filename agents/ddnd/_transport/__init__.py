"""How agents' messages travel: topics, frames, the MQTT connection and the embedded broker."""
