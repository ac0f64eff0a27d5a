# Motor mapping with a subdural grid. Paths are relative to this file. See docs/papers.md.
subject: "01"
recording: sub-01_task-motor_ieeg.vhdr    # a BIDS events table beside it is read too
channels:
  type: ecog
  # events: {file: cues.tsv}              # or a table of your own: onset, duration, trial_type
electrodes: {file: electrodes.tsv, space: Talairach}
line_frequency: 60

motor:
  movements:                # any number, each with its cue's label or code
    hand: hand_cue
    tongue: tong_cue
    # grip: {channel: FORCE}   # without cues: while this channel is above a threshold
  # rest: blank             # left out, rest is the gap after each cue
  # cue_duration: 3         # seconds, for cues that are bare triggers
  epoch: [0.5, 2.0]         # seconds from each cue
  low_band: [8, 32]
  high_band: [76, 100]      # with 50 Hz mains, [66, 90] avoids the harmonic at 100 Hz
  stimulation:              # optional: pairs whose stimulation caused the movement
    hand: [[G20, G21], [G13, G14]]
