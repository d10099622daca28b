"""Exit with 0 if the server in this container is ready."""

import http.client
import os
import sys

# Kubernetes may set the variable to a Service's address, which the server ignores too.
port = os.getenv("ARMCHAIR_PORT", "").strip()
connection = http.client.HTTPConnection("127.0.0.1", int(port) if port.isdigit() else 8000, 4)
try:
    connection.request("GET", "/readyz")
    sys.exit(connection.getresponse().status != 200)
except OSError as error:
    sys.exit(str(error))
