"""Terms of art. A report explains each where it first stands in a section, and lists them at its end."""

TERMS = {
    "saccade": "A quick jump of the eyes to another point. There are a few a second, many too small to notice.",
    "saccadic spike": "The 20 ms electrical discharge of the eye muscles as a saccade starts. It reaches even "
    "intracranial contacts, and looks like gamma.",
    "gamma": "Fast activity, by default at 70–100 Hz, that is often read as a sign of local neural firing.",
    "dB": "Decibels of power against a baseline or another condition: 1 dB is 26% more, and 3 dB twice as much.",
    "SEM": "Standard error of the mean. Two of them either side make about a 95% interval.",
    "false discovery rate": "The expected share of false ones among the results called significant. Tables call it q.",
    "positive control": "Something that must show if the analysis is right: here the spike, at the saccades' times.",
    "radial EOG": "The mean of the electrodes around the eyes, against one far from them. It shows the spike best.",
    "ICA": "Independent component analysis: it splits the channels into sources, so that some can be removed.",
    "bipolar": "Each contact minus its neighbour, which cancels what the two share.",
    "coherence": "How steadily two channels keep their phase relation, from 0 to 1. A source that both see raises it.",
    "phase clustering": "How alike a rhythm's phase is from one event to the next (ITPC), from 0 to 1.",
    "phase reset": "An event re-times a rhythm that is already there, without adding power.",
    "ERP": "Event-related potential: the mean signal around an event.",
    "beamformer": "A spatial filter that estimates the activity at one place in the head from all the sensors.",
    "MNI": "The coordinates of a standard brain, in mm. That brain is a template, and nobody's own.",
}
