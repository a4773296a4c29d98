"""Strain along a pipeline on a simulated slope (van den Boogaart and Drobniewski).

Nine geodetic points alone miss the detail. With 82 extensometer spans it appears, but the fault
shows as a spike of strain, and the rough model that this forces has wide error bars. With the fault
given as well, slip is slip and strain is strain.
"""

import matplotlib.pyplot as plt
import numpy as np

import geogrid as gg

slope = gg.datasets.simulate_slope()
trusting = {"units": "mm", "noise_scale": 1, "noise_floor": 0}  # the instruments are well known
both = [slope.points, slope.spans]
models = {
    "points": gg.Kriging(**trusting).fit_observations([slope.points]),
    "points and spans": gg.Kriging(**trusting).fit_observations(both),
    "points, spans and blocks": gg.Kriging(blocks=slope.blocks, **trusting).fit_observations(both),
}

start, end = slope.spans.start[0], slope.spans.end[0]
middle = (start + end) / 2
truth = 1e3 * slope.true_stretch / (end - start)  # microstrain

figure, axes = plt.subplots(3, sharex=True, sharey=True, figsize=(7, 7), layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    spans = model.evaluate(gg.Extensometer(slope.spans.start, slope.spans.end))
    strain = model.strain((middle, 0 * middle)) / 1e3
    span_error = np.sqrt(np.mean((spans - slope.true_spans) ** 2))
    strain_error = np.median(np.abs(strain.exx.values - truth))
    print(f"{name:25} RMS span error {span_error:.3f} mm, median exx error {strain_error:.1f}e-6")
    band = 1.96 * strain.exx_std
    ax.fill_between(middle, strain.exx - band, strain.exx + band, alpha=0.3, label="95% interval")
    ax.plot(middle, strain.exx, label="estimate")
    ax.plot(middle, truth, "k--", linewidth=1, label="truth")
    ax.set(title=name.capitalize(), ylabel="exx (microstrain)", ylim=(-250, 150))
axes[0].legend(ncols=3, loc="lower center")
axes[-1].set_xlabel("Distance along the pipeline (m)")
figure.suptitle("Simulated slope with a fault at 390 m")
figure.savefig("kriging_slope.png", dpi=150)

slip = models["points, spans and blocks"].slip(size=1).squeeze()
print(f"opening {slip.opening:.2f} ± {slip.opening_std:.2f} mm; simulated {slope.slip[0]}")
