# A scalp EEG subject, for the notebook 07_scalp_gamma. Paths are relative to this file.
# Everything under scalp_gamma is optional and, unless marked, shown with its default.
subject: "01"
recording: sub-01_eeg.vhdr
line_frequency: 50

channels:
  type: eeg
  types: {eog: [IO1, IO2]}     # below the eyes, on the same reference as the rest
  bad: []                      # a bad channel wastes a component and misleads the beamformer

# Spikes are found in the mean of these channels minus the reference. With `gaze`, the tracker is used instead.
radial_eog: {channels: [IO1, IO2], reference: Pz}

# The stimulus onset. Without trials, the components, the split of gamma power and the spike's maps still run.
trials: {event: 7, duration: 1.52}

scalp_gamma:
  band: [50, 100]
  spectra:
    times: [-0.14, 1.66]       # window centres (s); the first is the baseline. Shorten it for shorter trials
  response: [0.11, 0.81]       # when gamma should be raised
  correlation: [0.26, 1.26]    # keep it within the stimulus: the response's own onset correlates with anything

  # visual_channels: [O1, Oz, O2, POz]       # default: the electrodes within 55 mm of POz
  # labels: {muscle: [7, 12], keep: [3]}     # after a first run, by the numbers in the report

  rejection:
    amplitude: 300             # µV, peak to peak
    blink_sd: 7                # raise it for free viewing, where large eye movements are wanted

  sources:
    spacing: 10                # mm
    visual_center: [0, -87, 26]
    # forward: sub-01-fwd.fif  # your own, with free orientations; default: a template head
