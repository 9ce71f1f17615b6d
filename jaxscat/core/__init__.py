"""What every system shares: the model and solution base classes, batching and storage."""
