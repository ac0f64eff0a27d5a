# Settings that a study shares. A subject's file takes them with `extends: study.yaml`.
channels: {type: ecog}   # for brain channels that the file does not type
line_frequency: 60
gaze:
  units: px
  screen: {pixels: [1024, 768], size_cm: [38, 30], distance_cm: 67}
  lag: 0.025             # seconds by which gaze samples trail the tracker's triggers
trials: {event: 7, duration: 4.0}   # a label or a code: 7 matches "Stimulus/S  7"
cleaning: {method: spike_model}
