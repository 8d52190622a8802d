def play(out):
    pass
