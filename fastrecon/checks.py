"""What the tests of a layer found, and the grades that follow from that."""

from dataclasses import dataclass
from typing import Any

GRADES = GOOD, FAIR, POOR = "good", "fair", "poor"
FLIP = "flip"


@dataclass(frozen=True)
class Misfit:
    """A way in which the data break the model that was fitted.

    Attributes
    ----------
    kind : str
        A word or two, for programs.
    cause, advice : str
        A sentence each, for people.
    """

    kind: str
    cause: str
    advice: str

    def __str__(self) -> str:
        return f"{self.cause} {self.advice}"


@dataclass(frozen=True, kw_only=True)
class Checks:
    """How a layer stood up to tests on its own data. None means not measured.

    Attributes
    ----------
    held_out_gain, held_out_error : float or None
        The share by which links found without some steps cut the log loss on those steps, against
        no links; and its standard error.
    decoy_links : float or None
        Links won by sources that were moved in time, and so cannot be real.
    period : int or None
        The cycle, given or found, that the drive and the decoys respect.
    adaptations : tuple of str
        What was added to the paper's model, among "drive", "delay", "fading", "own past",
        "senders", "same step", "persistence", "own lags", "hidden causes", "all pairs" and
        "shared bursts".
    misfits : tuple of Misfit
        What the fitted model still gets wrong.
    family : str
        The law of an outcome: "flip", "Poisson" or "negative binomial".
    size : float or None
        That of the negative binomial, whose variance is mean + mean² / size.
    max_lag : int or None
        The longest lag at which links were looked for, in steps.
    same_step : float or None
        The share of the links' effect that shows within one step, and so has no direction.
    """

    held_out_gain: float | None = None
    held_out_error: float | None = None
    decoy_links: float | None = None
    period: int | None = None
    adaptations: tuple[str, ...] = ()
    misfits: tuple[Misfit, ...] = ()
    family: str = FLIP
    size: float | None = None
    max_lag: int | None = None
    same_step: float | None = None


@dataclass(frozen=True)
class Verdict:
    """How far to trust a layer.

    Each grade is "good", "fair" or "poor". Poor means that the stated number of errors is not to
    be believed, or that most of the answer is wrong.

    Attributes
    ----------
    grade : str
        The worse of `found` and `complete`.
    headline : str
        Both grades, in a few words.
    reasons : tuple of str
        The evidence, in sentences.
    found : str
        Whether the links that were found are real.
    complete : str
        Whether they are all that there are.
    """

    grade: str
    headline: str
    reasons: tuple[str, ...]
    found: str = ""
    complete: str = ""

    def __post_init__(self) -> None:
        vars(self).update(found=self.found or self.grade, complete=self.complete or self.grade)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # Earlier releases had one grade.

    def __str__(self) -> str:
        """The grades, and the reasons unless all is good."""
        title = f"verdict: {self.grade} ({self.headline.lower()})"
        if self.grade == GOOD:
            return title
        title += f"; found: {self.found}, complete: {self.complete}"
        return "\n- ".join([title, *self.reasons])
