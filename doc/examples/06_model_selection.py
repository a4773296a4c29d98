"""Model selection in a scikit-learn pipeline, by accuracy and by MSDR.

Simulated stations, with coordinates in kilometres, straddle a locked fault. A search over blocks
of the map tries the elastic spline at several dampings. R² hardly tells the good ones apart; the
MSDR also shows whose error bars can be believed. The default, which estimates its parameters by
likelihood, needs no search.
"""

import matplotlib.pyplot as plt
import numpy as np
import verde as vd
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

import geogrid as gg

rng = np.random.default_rng(0)
X = rng.uniform(-100, 100, (250, 2))
sigma = rng.uniform(0.2, 1.0, (250, 2))
across = (X[:, 0] + X[:, 1]) / np.sqrt(2)
y = rng.normal(np.outer(30 / np.pi * np.arctan(across / 15), [1, -1]) / np.sqrt(2), sigma)

pipeline = Pipeline(
    [("metres", FunctionTransformer(lambda km: 1e3 * km)), ("spline", gg.ElasticSpline())]
)
cv = vd.BlockKFold(spacing=25, n_splits=5, shuffle=True, random_state=0)
dampings = np.geomspace(1e-4, 1e2, 13)
search = GridSearchCV(
    pipeline,
    {"spline__damping": dampings, "spline__softening_length": [40e3]},
    scoring={"r2": "r2", "msdr": gg.msdr_scorer(X, y, sigma=sigma)},
    refit="r2",
    cv=cv,
).fit(X, y, spline__sigma=sigma)
r2, misfit = search.cv_results_["mean_test_r2"], -search.cv_results_["mean_test_msdr"]
print(f"Best damping by R²: {dampings[r2.argmax()]:.2g}; by MSDR: {dampings[misfit.argmin()]:.2g}")

# The searched model was chosen on these very folds, which flatters it a little.
for name, model in {"Searched": search.best_estimator_, "Default": pipeline}.items():
    result = gg.cross_validate(model, X, y, sigma=sigma, cv=cv)
    print(
        f"{name:9} RMSE {result.rmse:.2f} mm/yr, MSDR {result.msdr:.2f}, "
        f"{result.coverage:.0%} within their 95% intervals"
    )

figure, axes = plt.subplots(2, 2, figsize=(9, 8), layout="constrained")
axes[0, 0].semilogx(dampings, r2, "o-")
axes[0, 0].set(xlabel="Damping", ylabel="R²", title="Accuracy in held-out blocks")
axes[0, 1].semilogx(dampings, misfit, "o-")
axes[0, 1].set(xlabel="Damping", ylabel="|ln MSDR|", title="Misfit of the error bars", ylim=0)
for ax in gg.plot.cross_validation(result, axes=axes[1]):
    ax.set_title("The default")
figure.suptitle("A simulated locked fault")
figure.savefig("model_selection.png", dpi=110)
