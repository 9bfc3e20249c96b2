"""Draw docs/course.png, the README's picture: python scripts/course_picture.py."""

from pathlib import Path

from matplotlib.figure import Figure

import coxnb
from coxnb import plots

DAYS = 70

if __name__ == "__main__":
    plots.use_style()
    margins = {"North": coxnb.ShotNoise(0.2, 0.07, 0.4), "South": coxnb.ShotNoise(0.25, 0.1, 0.3)}
    model = coxnb.Model(margins, coxnb.Clayton(1.0))
    run = model.simulate(DAYS, seed=1)
    filtered = coxnb.filter_intensity(model, run.counts, seed=1)
    forecast = model.predict(days=365, paths=50_000, seed=1, levels=filtered.closing)

    figure = Figure((12, 3.3))
    shots, intensity, copula = figure.subplots(1, 3, width_ratios=[4, 4, 2.9])
    plots.shots(model, run.trajectory, DAYS, "North", shots).set_title("Hidden shots lift the rate")
    shots.set_ylim(0, 1.18 * shots.get_ylim()[1])
    shots.legend(ncols=3, loc="upper left", columnspacing=1)
    plots.intensity(filtered, "North", intensity).set_title("A filter finds it from the counts")
    plots.copula(forecast.totals, copula).set_title("Yearly totals move together")
    figure.savefig(Path(__file__).parents[1] / "docs" / "course.png", dpi=110)
