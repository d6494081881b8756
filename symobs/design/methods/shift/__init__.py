"""The periodic eigenvalue shift."""
