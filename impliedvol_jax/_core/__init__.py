"""What every layer shares: statuses, arrays, masking, the decorator, batching and display."""
