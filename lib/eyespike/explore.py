def threshold(s):
    pass


traces = components = threshold
gamma = threshold
