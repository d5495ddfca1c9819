"""The MSF-SBEKK family behind the model interface: its joint model, valued for the book's shares."""

from dataclasses import replace
from typing import Literal

from filters.model import Context
from filters.sbekk.joint import JointSbekk
from filters.sbekk.parameters import Variant
from filters.valuation.adapters import OwnReturnModel, PortfolioModel

# A `Grouping` of the legs, or "own": the book's own return as the only series.
Structure = Literal["joint", "grouped", "split", "own"]


def build(
    innovation: Literal["ln", "ig"] | None, persistent: bool, bekk: bool, structure: Structure, context: Context
) -> PortfolioModel:
    variant = Variant(innovation, persistent, bekk)
    if structure == "own":
        own = replace(context, legs=("value",), in_points=(), on_gross=False)
        return OwnReturnModel(JointSbekk(variant, "joint", own), own)
    return PortfolioModel(JointSbekk(variant, structure, context), context)


def build_market(context: Context) -> PortfolioModel:
    variant = Variant("ln", persistent=True, bekk=True, market=True)
    return PortfolioModel(JointSbekk(variant, "joint", context), context)
