# A value for each setting that has no default, from which add.py writes a release's every-key.yaml.
subject: "01"
session: "02"
task: search
modality: ieeg
bad_spans: [[12.5, 14]]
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
  compensation: 3
  events:
    file: [events-1.tsv, events-2.tsv]
    column: trial_type
    channel: DC1
    mask: 255
    edge: rising
    threshold: 2.5
    times: table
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
  gain: [4, 4]
radial_eog: {channels: [IO1, IO2], reference: Pz}
trials:
  event: [7, 8]
  duration: 4
  log: behaviour.csv
  log_onset: shown
  log_code: code
  log_rows: {phase: main}
  conditions: {calm: 7, hits: {correct: 1}}
  exclude: {rt: ["<0.15", n/a]}
  response: {column: rt}
contrasts: {hits_calm: [hits, calm], speed: {slope: rt}}
review: {rejected_saccades: [1.5], added_saccades: [2.5], rejected_blinks: [3.5], added_blinks: [[4.5, 4.7]]}
ica: {contacts: [hippocampus], band: [0.5, 200]}
regions: {hippocampus: [LHD1, LHD2]}
components: {remove: [2, 5]}
phase_reset: {notches: [30]}
scalp_gamma:
  visual_channels: [O1, O2]
  labels: {muscle: [7], keep: [3]}
  sources: {forward: sub-01-fwd.fif, empty_room: empty.fif}
meg: {sensors: sensors.tsv}
motor:
  movements: {hand: hand_cue, grip: {channel: FORCE, threshold: 2}}
  rest: blank
  cue_duration: 3
  stimulation: {hand: [[G20, G21]]}
run: {notebooks: my-notebooks}
---
# Those that exclude one above, for other-keys.yaml.
subject: "01"
recording: run-1.edf
electrodes: {montage: biosemi64}
trials: {event: 7, response: {event: [R1, R2]}}
