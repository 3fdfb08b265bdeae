"""What operators see of a running copy: metrics, the status page, health and logs."""
