electrodes: {montage: biosemi64}
recording: [run-1.edf]
subject: '01'
trials:
  event: ['7']
  response:
    event: [R1, R2]
