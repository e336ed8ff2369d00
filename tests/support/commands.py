def skip_drawing(monkeypatch):
    """Laying figures out and making PNGs is most of a command's time."""
    monkeypatch.setattr("spmcmc.cli.fit.write_figure", lambda figure, path: None)
    monkeypatch.setattr("spmcmc.checking.report._picture", lambda plot, description: "")
