"""Sites made from presets, with every feed led to a replica before anything runs."""

from app.scaffold import write_for_preset
from tests.services import Site


def preset_site(folder, preset, paths, *, poll=None, variables=("temperature",), **product):
    """`paths` has an address for each source, and for an expert's history under "NAME history"."""
    site = Site(write_for_preset(folder, preset).parent)
    with site.editing() as document:
        (table,) = document["products"].values()
        table.update(product)
        for name in set(table.get("variables", ())) - set(variables):
            del table["variables"][name]
        for name, source in {**table["experts"], "truth": table["truth"]}.items():
            source.update({"path": paths[name]} | ({"poll": poll} if poll else {}))
            if "history" in source:
                source["history"]["path"] = paths[f"{name} history"]
    return site
