"""What every process of the service needs: settings, logs, start-up, and its limits on cores and memory."""
