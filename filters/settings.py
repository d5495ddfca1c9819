"""What the models can be told: sizes, horizons and priors."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal


def _require_positive(settings: Any, *exempt: str) -> None:
    for item in fields(settings):
        value = getattr(settings, item.name)
        if item.name not in exempt and isinstance(value, int | float) and not value > 0:
            raise ValueError(f"{item.name} must be positive, not {value}")


@dataclass(frozen=True)
class ParticlePriors:
    """Inverse gammas are (shape, scale); a `ratio` is a prior variance as a multiple of τ² or V_x."""

    tau2_shape: float = 1.5
    tau2_scale: float = 0.18
    phi_mean: float = 0.85
    phi_ratio: float = 1.0
    mu_mean: float = 0.0
    mu_variance: float = 0.01
    h0_variance: float = 0.36
    vx_shape: float = 3.0
    vx_scale: float = 0.002
    mx_ratio: float = 0.1
    x0_variance: float = 0.1
    theta_variance: float = 0.1
    kappa_days: float = 5.0  # κ starts at 1, with the weight of this many days
    leverage_variance: float = 0.01
    nu_shape: float = 2.0  # ν - 2 is gamma
    nu_rate: float = 0.2

    def __post_init__(self) -> None:
        _require_positive(self, "phi_mean", "mu_mean")
        if not abs(self.phi_mean) < 1:
            raise ValueError(f"phi_mean must lie between -1 and 1, not {self.phi_mean}")


@dataclass(frozen=True)
class SbekkPriors:
    """A value left at None comes from the preset."""

    preset: Literal["ln-vs-ig", "portfolio-var"] = "ln-vs-ig"
    delta: Literal["student", "stable-normal"] | None = None
    delta_shape: float = 3.0  # "student": δ | s² ~ N(0, s² I), s² inverse gamma
    delta_scale: float = 2.0
    delta_variance: float = 1.0  # "stable-normal"
    a_extra_degrees: float | None = None  # A ~ IW(a_scale I, n + a_extra_degrees)
    a_scale: float | None = None
    phi_variance: float = 100.0
    sigma2_shape: float | None = None
    sigma2_scale: float | None = None
    nu_shape: float = 3.0
    nu_rate: float = 0.1
    beta_concentration: float | None = None  # (β, γ, 1 - β - γ) is Dirichlet
    gamma_concentration: float | None = None
    rest_concentration: float = 1.0
    h0_mean: float = 1.0
    market_phi_a: float = 20.0  # the market factor's (1 + φ) / 2 is beta
    market_phi_b: float = 1.5
    market_sigma2_shape: float = 2.5
    market_sigma2_scale: float = 0.05
    market_nu_shape: float = 2.0  # the market's ν - 2 is gamma
    market_nu_rate: float = 0.2

    def __post_init__(self) -> None:
        _require_positive(self, "a_extra_degrees")
        if self.a_extra_degrees is not None and not self.a_extra_degrees > -1:
            raise ValueError(f"a_extra_degrees must be above -1, not {self.a_extra_degrees}")


@dataclass(frozen=True)
class SbekkSettings:
    """How the MSF-SBEKK models are estimated, and how their legs are grouped."""

    estimation: Literal["auto", "exact", "ols", "shrunk"] = "auto"
    draws: int | None = None  # stored posterior draws; None follows the number of legs
    window: int | None = None  # refresh on this many latest days only
    factors: int | None = None  # groups to cluster the legs into, where `groups` names none
    groups: tuple[tuple[str, ...], ...] = ()
    priors: SbekkPriors = field(default_factory=SbekkPriors)

    def __post_init__(self) -> None:
        _require_positive(self)
        if self.draws is not None and (self.draws % 16 or not 32 <= self.draws <= 4096):
            raise ValueError(f"draws must be a multiple of 16 from 32 to 4096, not {self.draws}")
        if self.window is not None and self.window < 100:
            raise ValueError(f"window must be at least 100 days, not {self.window}")


@dataclass(frozen=True)
class ModelSettings:
    """The settings that every model is given."""

    particles: int = 24576
    paths: int = 8192  # simulated for the horizons beyond one day
    horizons: tuple[int, ...] = (1, 5, 10)
    levels: tuple[float, ...] = (0.01, 0.025, 0.05)
    variance_floor: float = 1e-6
    refit_days: int = 21
    priors: ParticlePriors = field(default_factory=ParticlePriors)
    sbekk: SbekkSettings = field(default_factory=SbekkSettings)
    learnt_weights: str | None = None  # a file, in place of the weights that ship
