# A MEG subject with an eye tracker. Paths are relative to this file. See docs/papers.md.
subject: "01"
recording: meg_raw.fif
line_frequency: 60
gaze:                       # gives the saccades' directions
  file: gaze.tsv
  units: deg
trials: {event: 7, duration: 4.0}   # optional; the means then use saccades within trials

# Everything below may be left out: these are the defaults.
meg:
  # The model uses the recording's own sensors. For others, or for a subject without MEG:
  # sensors: default        # 148 magnetometers at approximate Magnes 2500 positions
  # sensors: sensors.tsv    # name, x, y, z, nx, ny, nz
  # sensor_axes: ALS        # x to the nose and y left; RAS is x right and y to the nose
  model:
    forward: 80             # the eyes' place in the head frame (mm), as in Gawne et al. 2017
    sideways: 32
    up: 25
    size: 12                # degrees
  split: 30                 # Hz; maps are drawn below and above it
  direction_tolerance: 45   # degrees from right, up, left or down
  biphasic_ratio: 0.3       # an opposite phase of this share makes the spike biphasic
  ica: {n_components: 25}
