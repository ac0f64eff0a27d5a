"""The science on MNE objects, with no params file, folder or cache. The stages call it."""
