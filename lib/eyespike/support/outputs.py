"""How a notebook marks its outputs for the report."""

#: A notebook output that the report understands: a packed view, a finding, a note, a table or methods text.
BLOCK_MIME = "application/vnd.eyespike.block.v1+json"
PLOTLY_MIME = "application/vnd.plotly.v1+json"
#: From Plotly 7 on, a figure has a button that uploads its data, unless that is turned off.
PLOTLY_CONFIG = {"displaylogo": False, "showSendToCloud": False}
#: How a note begins that says why an analysis is missing.
NOT_RUN = "Not run. "
NOT_RUN_AGAIN = "Not run, for the reason given above."
#: How a reason begins if the analysis is for another kind of recording. The report leaves those out.
NOT_FOR = "It is for "
#: The checks that every report accounts for, in order.
CHECKS = ("Clock", "Triggers", "Tracker", "Positive control", "Spike left", "Added responses")
#: How a check can end, with its mark and its word: colour is never the only code.
STATES = {"good": ("✓", "good"), "amber": ("!", "caution"), "impossible": ("–", "not possible")}
