"""How a notebook marks its outputs for the report."""

#: A notebook output that the report understands: a packed view, a finding, a note, a table or methods text.
BLOCK_MIME = "application/vnd.eyespike.block.v1+json"
PLOTLY_MIME = "application/vnd.plotly.v1+json"
#: How a note begins that says why an analysis is missing.
NOT_RUN = "Not run. "
