# A value for each setting that has no default, from which add.py writes a release's every-key.yaml.
subject: "01"
recording: [run-1.edf, run-2.edf]
line_frequency: 50
channels:
  type: seeg
  bad: [G12]
  types: {eog: [X1], emg: [X2]}
  units: uV
  scale: 1.0e-6
  stream: LFP
  sample_bits: 16
  events: {file: [events-1.tsv, events-2.tsv], column: trial_type, channel: DC1, mask: 255}
electrodes: {file: electrodes.tsv, space: Talairach, units: mm}
gaze:
  file: gaze.tsv
  columns: {time: t, x: [lx, rx], y: [ly, ry], trigger: ttl}
  units: px
  time_unit: ms
  sampling_rate: 500
  origin: corner
  message_prefix: SYNC
  y_axis: down
  screen: {pixels: [1024, 768], size_cm: [38, 30], distance_cm: 67}
  offset: 1.5
radial_eog: {channels: [IO1, IO2], reference: Pz}
trials: {event: [7, 8], duration: 4}
regions: {hippocampus: [LHD1, LHD2]}
components: {remove: [2, 5]}
phase_reset: {notches: [30]}
scalp_gamma:
  visual_channels: [O1, O2]
  labels: {muscle: [7], keep: [3]}
  sources: {forward: sub-01-fwd.fif}
meg: {sensors: sensors.tsv}
motor:
  movements: {hand: hand_cue, grip: {channel: FORCE, threshold: 2}}
  rest: blank
  cue_duration: 3
  stimulation: {hand: [[G20, G21]]}
run: {notebooks: my-notebooks}
