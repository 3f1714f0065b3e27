"""Files, pipes and MQTT: each is one partition, stored on disk."""
