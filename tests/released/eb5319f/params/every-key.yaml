alignment: {max_drift: 0.005, max_residual: 0.01, min_share: 0.7, tolerance: 
    0.03}
bad_spans:
- [12.5, 14.0]
bipolar: {max_distance: 10.0}
channels:
  allow_maxshield: false
  bad: [G12]
  compensation: 3
  events:
    channel: [DC1]
    column: trial_type
    edge: rising
    file: [events-1.tsv, events-2.tsv]
    mask: 255
    threshold: 2.5
    times: table
  projectors: true
  sample_bits: 16
  scale: 1e-06
  stream: LFP
  type: seeg
  types:
    emg: [X2]
    eog: [X1]
  units: uV
cleaning:
  compare: [spike_model, ica, ica_gated, ica_overweighted, bipolar, ica_bipolar]
  method: spike_model
coherence:
  map_band: [70.0, 100.0]
  n_bootstrap: 250
  n_tapers: 2
  test_band: [40.0, 100.0]
  time_bandwidth: 1.5
  window: 0.1
components:
  gate: 0.02
  n_remove: 2
  only_significant: true
  remove: [2, 5]
  variance_ratio: 1.1
contrasts:
  hits_calm: [hits, calm]
  speed: {slope: rt}
electrodes: {file: electrodes.tsv, montage: null, space: Talairach, units: mm}
gamma:
  band: [70.0, 100.0]
  baseline: [-0.4, -0.1]
  q: 0.01
  response: [0.0, 0.5]
  smoothing: 0.05
gaze:
- columns:
    time: t
    trigger: ttl
    x: [lx, rx]
    y: [ly, ry]
  eye: both
  file: gaze.tsv
  gain: [4.0, 4.0]
  lag: 0.0
  message_prefix: SYNC
  offset: 1.5
  origin: corner
  sampling_rate: 500.0
  screen:
    distance_cm: 67.0
    pixels: [1024.0, 768.0]
    size_cm: [38.0, 30.0]
  time_unit: ms
  triggers: auto
  units: px
  y_axis: down
  zero: [0.0, 0.0]
ica:
  band: [0.5, 200.0]
  contacts: [hippocampus]
  max_iterations: 60
  ranking_band: [70.0, 100.0]
  samples_per_weight: 5.0
issp:
  max_order: 8
  q: 0.01
  rejection_sd: [5.0, 4.0]
  size_bin: 2.0
line_frequency: 50.0
meg:
  baseline: [-0.05, -0.025]
  biphasic_ratio: 0.3
  direction_tolerance: 45.0
  highpass: 1.0
  ica: {few: 3, isolated_share: 0.9, max_cost: 0.1, max_iterations: 200, 
      n_components: 25, n_samples: 30000}
  landed: [0.06, 0.08]
  min_saccades: 20
  model:
    forward: 80.0
    main_sequence: [0.021, 0.0022]
    sampling_rate: 1000.0
    settled: 0.95
    shifts: [30.0, 20.0]
    sideways: 32.0
    size: 12.0
    up: 25.0
  q: 0.01
  random_saccades:
    duration: 300.0
    interval: [0.25, 0.4]
    reach: 25.0
  sensor_axes: ALS
  sensors: sensors.tsv
  split: 30.0
  window: [-0.1, 0.15]
modality: ieeg
motor:
  alpha: 0.05
  cue_duration: 3.0
  epoch: [0.5, 2.0]
  frequencies: [1.0, 150.0]
  frequency_step: 1.0
  high_band: [76.0, 100.0]
  kernel: 5.0
  low_band: [8.0, 32.0]
  min_trials: 5
  movements:
    grip: {channel: FORCE, fraction: 0.25, min_duration: 0.25, sign: above, 
        threshold: 2.0}
    hand: [hand_cue]
  orbit_reach: 60.0
  overlap: 0.1
  reference: average
  rest: [blank]
  schematic:
    decoherence: 0.99
    exponents: [2.3, 2.0]
    peaks: [5.0, 20.0]
  snap: 15.0
  spike_share: 0.3
  stimulation:
    hand:
    - [G20, G21]
  window: 0.25
phase_reset:
  bands:
    alpha:
      after: [0.0, 0.3]
      band: [9.0, 14.0]
      before: [-0.5, -0.2]
    beta:
      after: [0.0, 0.3]
      band: [15.0, 26.0]
      before: [-0.5, -0.2]
    delta:
      after: [0.0, 0.6]
      band: [1.0, 3.0]
      before: [-0.8, -0.2]
    gamma:
      after: [0.0, 0.2]
      band: [27.0, 80.0]
      before: [-0.4, -0.2]
    theta:
      after: [0.0, 0.4]
      band: [4.0, 8.0]
      before: [-0.6, -0.2]
  duration_bin: 0.008
  half_epoch: 1.6
  itpc_q: 0.001
  n_flips: 3000
  notches: [30.0]
  passband: [0.5, 200.0]
  q: 0.01
  taper: 1.0
radial_eog:
  channels: [IO1, IO2]
  reference: Pz
  threshold: 3.5
recording: [run-1.edf, run-2.edf]
reference: recorded
regions:
  hippocampus: [LHD1, LHD2]
review:
  added_blinks:
  - [4.5, 4.7]
  added_saccades: [2.5]
  rejected_blinks: [3.5]
  rejected_saccades: [1.5]
run: {cell_timeout: 3600, notebooks: my-notebooks}
saccades: {blink_margin: 0.05, max_dispersion: 2.0, merge_gap: 0.05, method: 
    adaptive, min_duration: 0.008, min_fixation: 0.08, min_samples: 3, source: 
    auto, threshold: 6.0}
scalp_gamma:
  alpha: 0.05
  band: [50.0, 100.0]
  correlation: [0.26, 1.26]
  highpass: 4.0
  ica: {max_iterations: 100, samples_per_weight: 15.0, spike_share: 0.25}
  labels:
    keep: [3]
    muscle: [7]
  marks:
    block: 2.5
    broadband_db: -6.0
    clear_spike_db: 7.0
    fluctuation_db: 1.0
    heart_interval: [0.4, 1.5]
    heart_regularity: 0.6
    high_band: [30.0, 150.0]
    low_band: [7.0, 20.0]
    spike_db: 5.0
    spread: 0.125
    steady_db: 3.0
  min_trials: 20
  rejection:
    amplitude: 300.0
    blink_band: [4.0, 12.0]
    blink_sd: 7.0
    muscle_db: 6.0
    segment: 0.5
  response: [0.11, 0.81]
  sources:
    conductivity: [0.3, 0.006, 0.3]
    empty_room: empty.fif
    folds: 4
    forward: sub-01-fwd.fif
    min_electrodes: 19
    n_orbitofrontal: 20
    n_visual: 8
    orbit_reach: 40.0
    orbitofrontal_reach: 60.0
    regularization: 0.05
    spacing: 10.0
    spike_weight: 0.25
    visual_center: [0.0, -87.0, 26.0]
    visual_reach: 35.0
  spectra:
    frequencies: [5.657, 181.02]
    octave_smoothing: 0.75
    octave_step: 0.25
    subtract_erp: true
    taper_share: 0.5
    time_step: 0.1
    times: [-0.14, 1.66]
    window: 0.25
  spike_frequency: 60.0
  spike_margin: 0.15
  spike_window: 0.04
  visual_channels: [O1, O2]
  visual_radius: 55.0
seed: 0
session: '02'
simulated: false
spectra:
  cycles: 7.0
  frequencies: [4.0, 200.0]
  n_frequencies: 32
  q: 0.01
  saccade_baseline: [-0.5, -0.2]
  saccade_window: [-0.5, 0.5]
  trial_baseline: [-0.4, -0.1]
  trial_window: [-0.5, 1.5]
spike:
  align: template
  band: [20.0, 200.0]
  search_window: 0.2
  within_trials: true
spike_model: {find_missed: true, max_components: 6}
subject: '01'
task: search
trials:
  conditions:
    calm: ['7']
    hits:
      correct: ['1']
  duration: 4.0
  event: ['7', '8']
  exclude:
    rt: [<0.15, n/a]
  log: [behaviour.csv]
  log_code: code
  log_onset: shown
  log_rows:
    phase: [main]
  response:
    column: rt
    event: []
verdict: {alpha: 0.001, minor_share: 0.2, negligible_contrast_db: 1.5, 
    negligible_db: 1.0, unseen_share: 0.25}
