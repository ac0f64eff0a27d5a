"""The command line, batches, and the way from a params file to a report."""
