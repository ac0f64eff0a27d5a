# An intracranial subject with an eye tracker. Paths are relative to this file; docs/settings.md lists every setting.
extends: study.yaml
subject: "01"
recording: ../data/sub-01/ieeg.vhdr   # or a list of runs
channels: {bad: [G12]}
electrodes: {file: ../data/sub-01/electrodes.tsv, space: MNI}
gaze: {file: ../data/sub-01/gaze.tsv}   # a list for several runs; remove it here and in study.yaml if there was no tracker
regions:
  hippocampus: [LHD1, LHD2, LHD3]
