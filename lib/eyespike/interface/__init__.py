"""The `Subject` that people use: the stages' own, with MNE objects, tables and a report on top."""
