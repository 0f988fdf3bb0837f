version: v2
lint:
  use: [STANDARD]
  # The service is called Governor, and WatchEvents streams the log's own Event.
  except: [SERVICE_SUFFIX, RPC_RESPONSE_STANDARD_NAME]
