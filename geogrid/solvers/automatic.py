"""The model that Kriging estimates when it is given none."""

from ..model.data import Model, Noise
from ..model.stationary import Matern
from .likelihood import Free, maximize_likelihood


def estimate_model(data, components, kernel, trend, scales, floors):
    groups = list(dict.fromkeys(group for one in data.sets for group in one.groups))
    extent = data.sets[0].functional.sites.surface.extent
    size = data.values.std() or 1.0
    free = {}
    if kernel is None:
        free["variance"] = Free(size**2, 1e-12 * size**2, 1e6 * size**2)
        free["length"] = Free(extent / 4, extent / 1e4, extent * 10)
    for g in groups:
        if g not in scales:
            free[g + "s"] = Free(1, 1e-3, 1e3, spread=1.5)
        if g not in floors:
            free[g + "f"] = Free(size / 10, size / 1e5, size * 10)

    def build(p):
        noise = {
            g: Noise(scales.get(g, p.get(g + "s")), floors.get(g, p.get(g + "f"))) for g in groups
        }
        return Model(kernel or Matern(p["length"], variance=p["variance"]), trend, noise)

    return maximize_likelihood(build, free, data).model if free else build({})
