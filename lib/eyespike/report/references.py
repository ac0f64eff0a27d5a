"""The works that methods text may cite."""

REFERENCES = {
    "picard": "Ablin P, Cardoso JF, Gramfort A (2018). Faster independent component analysis by "
    "preconditioning with Hessian approximations. IEEE Trans Signal Process 66:4040–4049.",
    "bell": "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear regression with multi-stage "
    "samples. Surv Methodol 28:169–181.",
    "fdr": "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate. J R Stat Soc B 57:289–300.",
    "dimigen": "Dimigen O (2020). Optimizing the ICA-based removal of ocular EEG artifacts from free viewing "
    "experiments. NeuroImage 207:116117.",
    "unfold": "Dimigen O, Ehinger BV (2021). Regression-based analysis of combined EEG and eye-tracking data: "
    "theory and applications. J Vis 21(1):3.",
    "engbert": "Engbert R, Kliegl R (2003). Microsaccades uncover the orientation of covert attention. "
    "Vision Res 43:1035–1045.",
    "gawne": "Gawne TJ et al. (2017). The effect of saccadic eye movements on the sensor-level "
    "magnetoencephalogram. Clin Neurophysiol 128:397–407.",
    "mne": "Gramfort A et al. (2013). MEG and EEG data analysis with MNE-Python. Front Neurosci 7:267.",
    "dics": "Gross J et al. (2001). Dynamic imaging of coherent sources. PNAS 98:694–699.",
    "hipp": "Hipp JF, Siegel M (2013). Dissociating neuronal gamma-band activity from cranial and ocular "
    "muscle activity in EEG. Front Hum Neurosci 7:338.",
    "fastica": "Hyvärinen A (1999). Fast and robust fixed-point algorithms for independent component "
    "analysis. IEEE Trans Neural Netw 10:626–634.",
    "katz": "Katz CN et al. (2020). Differential generation of saccade, fixation, and image-onset "
    "event-related potentials in the human mesial temporal lobe. Cereb Cortex 30:5502–5516.",
    "kovach": "Kovach CK et al. (2011). Manifestation of ocular-muscle EMG contamination in human "
    "intracranial recordings. NeuroImage 54:213–233.",
    "miller": "Miller KJ et al. (2007). Spectral changes in cortical surface potentials during motor "
    "movement. J Neurosci 27:2424–2432.",
    "mostert": "Mostert P et al. (2018). Eye movement-related confounds in neural decoding of visual working "
    "memory representations. eNeuro 5:ENEURO.0401-17.2018.",
    "nolte": "Nolte G et al. (2004). Identifying true brain interaction from EEG data using the imaginary "
    "part of coherency. Clin Neurophysiol 115:2292–2307.",
    "ploechl": "Plöchl M, Ossandón JP, König P (2012). Combining EEG and eye tracking: identification, "
    "characterization, and correction of eye movement artifacts. Front Hum Neurosci 6:278.",
    "salvucci": "Salvucci DD, Goldberg JH (2000). Identifying fixations and saccades in eye-tracking "
    "protocols. Proc ETRA, 71–78.",
}
