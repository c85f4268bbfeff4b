"""The linear steps that may come before the Gram terms. `recovery.retries` has a row for each."""
