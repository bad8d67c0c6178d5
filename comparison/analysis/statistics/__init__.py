"""From time series to values with errors."""
