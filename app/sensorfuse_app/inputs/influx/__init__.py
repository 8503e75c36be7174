"""The write API of InfluxDB 1, 2 and 3, for Telegraf, Home Assistant and the client libraries."""
