"""The live view of a flight, over MQTT."""
