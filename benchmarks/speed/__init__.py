"""Speed and memory, side by side with scalar C."""
