# What is known of the real recordings, by params file. docs/validation.md says how it is known.
# Each list holds patterns that match whole channel names.
oddball/frontal: {brain: [LDFr, RMPf, RDFr, RMFr]}
oddball/frontal_contrast: {brain: [LDFr, RDFr, RMPf]}
oddball/beta: {brain: [RMCe, LMCe, LDPa, MiPa]}
oddball/blinks: {artifact: [RLPf, MiPf, LLPf]}
oddball/spikes: {artifact: [RLPf, MiPf, LLPf]}
oddball/tones: {not_brain: [".*"]}
dry/flicker: {brain: [O1, P4], not_brain: [Fp1, Fp2]}
dry/muscle: {artifact: [T3, T4], not_brain: [".*"]}
ssvep/flicker42: {brain: [Oz, O1, O2]}
ssvep/flicker17: {brain: [Oz, O2]}
ssvep/neck: {artifact: [O2, PO8, Oz], not_brain: [".*"]}
ray_alpa/v1_gamma: &v1 {brain: ['elec(?!(2|3|10|11|14|17|27|37|49)$)\d+']}
ray_alpa/v1_gamma_gaze: *v1
ray_alpa/v1_gamma_no_positions: *v1
ray_alpa/muscle_typed: {artifact: ['EEG\d+']}
ray_alpa/muscle_untyped: {artifact: ['elec(97|98|99|10[0-3])']}
ray_alpa/muscle_in_array: {artifact: [".*"]}
ray_alpa/random_halves: {none: [".*"]}
clinical_mix/one_scalp: &jaw {artifact: ["[^']+"], none: [".*'.*"]}
clinical_mix/few_scalp: *jaw
clinical_mix/many_scalp: *jaw
seeg_discharges/discharges: &discharges {brain: ["L'[1-4]"], none: ["(?!L').*"]}
seeg_discharges/discharges_no_positions: *discharges
# Those that real_states.py writes.
states/neck: {artifact: [O2, PO8, Oz], not_brain: [".*"]}
states/muscle: {artifact: [T3, T4], not_brain: [".*"]}
states/sides: {artifact: [LLTe, RLTe, LLFr, RLFr], not_brain: [".*"]}
