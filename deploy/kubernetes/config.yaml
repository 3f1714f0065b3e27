apiVersion: v1
kind: ConfigMap
metadata:
  name: streamsv
data:
  streamsv.toml: |
    source = "kafka://kafka:9093/ticks"
    sink = "kafka://kafka:9093/volatility"
    dead-letters = "kafka://kafka:9093/refused"

    # The user's name comes from the Secret too, as STREAMSV_KAFKA_USER.
    kafka-sasl = "scram-sha-512"
    kafka-ca = "/etc/streamsv/kafka/ca.pem"
    kafka-password-file = "/etc/streamsv/kafka/password"

    # The memory limit in deployment.yaml holds this many.
    max-symbols = 5000
