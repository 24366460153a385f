from ewsim import progress


def test_the_time_left_does_not_count_the_start(monkeypatch, capsys):
    """Half a minute of compiling, and then ten calls a second."""
    lines = progress.ProgressLines()
    for seconds, done in [(0, 0), (30, 5), (40, 105), (90, 605)]:
        monkeypatch.setattr(progress.time, "monotonic", lambda now=seconds: now)
        lines(done, 605)
    assert capsys.readouterr().err.splitlines() == [
        "0 of 605 calls (0%) in 0 s",
        "105 of 605 calls (17%) in 40 s, about 50 s left",
        "605 of 605 calls (100%) in 2 min",
    ]
