# The method of Kovach et al. (2011), as published. A subject's file takes it with `extends: kovach.yaml`, and adds
# subject, recording, electrodes, gaze.file and trials.event. His settings are all spelt out, even where they are the
# defaults. The verdict is this package's own, and always takes the spike out by spike_model.

# His equipment. Measure your own, and set them in the subject's file.
line_frequency: 60
gaze: {lag: 0.025}       # s by which gaze trails the tracker's triggers: three video frames
trials:
  delay: 0.023           # s from the trigger to the first frame with the stimulus
  duration: 4.0          # of the search array

reference: recorded      # his was a subgaleal contact near the vertex
saccades: {source: gaze, method: engbert_kliegl, threshold: 6, min_samples: 3}
spike: {band: [20, 200], align: envelope, search_window: 0.2, within_trials: true}
issp: {q: 0.01, size_bin: 2, max_order: 8, rejection_sd: [5, 4]}

cleaning: {method: ica, compare: [bipolar, ica_bipolar]}
ica: {ranking_band: [70, 100]}
components: {n_remove: 2, only_significant: false}   # he removed the first two, whatever they held
bipolar: {max_distance: 10}

spectra: {frequencies: [4, 200], cycles: 7, saccade_baseline: [-0.5, -0.2], trial_baseline: [-0.4, -0.1], q: 0.01}
gamma: {band: [70, 100], smoothing: 0.05, response: [0, 0.5], baseline: [-0.4, -0.1], q: 0.01, drop_discharges: false}
coherence: {window: 0.1, time_bandwidth: 1.5, n_tapers: 2, n_bootstrap: 250, test_band: [40, 100], map_band: [70, 100]}
