# The generator cannot read an answer in a media type that it does not know.
content_type_overrides:
  application/openmetrics-text: text/plain
  application/x-ndjson: text/plain
  application/x-pcapng: application/octet-stream
