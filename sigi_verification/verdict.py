"""The outcome of a search or a check, with the size of the region."""

import math
from dataclasses import dataclass, replace

from sigi_common.arrays import Array
from sigi_verification.certificate import Certificate
from sigi_verification.region import Region
from sigi_verification.volume import SampledSize, box_share, log_volume, volume


@dataclass(frozen=True, eq=False)
class Verdict:
    """The result of a search. Shares are None for a loop without ``state_limits``."""

    certified: bool
    seconds: float
    certificate: Certificate | None = None
    region: Region | None = None
    volume: float = 0.0
    volume_error: float = 0.0
    """Like the other errors, one standard error of the sampling."""
    box_share: float | None = None
    box_share_error: float | None = None
    safe_box_share: float | None = None
    safe_box_share_error: float | None = None
    reason: str = ""
    """Why there is no certificate."""
    trajectory: Array | None = None
    """States that show the reason, where there are such."""
    interrupted: bool = False
    """Whether Ctrl-C ended the search."""
    log10_volume: float = -math.inf
    """It holds the volume also where that is beyond the range of binary64."""
    volume_in_box: float | None = None
    volume_outside_box: float | None = None


def measured(certificate: Certificate, region: Region) -> Verdict:
    """Return the verdict for an accepted certificate, with the size of its region."""
    size, box = volume(region.shape), certificate.loop.state_limits
    verdict = Verdict(
        True, 0.0, certificate, region, size.value, size.error, log10_volume=size.log10
    )
    if box is None:
        return verdict
    whole, safe = box_share(region.shape, box), box_share(region.safe, box)
    inside = min(size.value, SampledSize(whole.mean, 0.0, whole.log_unit + log_volume(box)).value)
    if (region.extent <= box).all():
        inside = size.value
    return replace(
        verdict,
        volume_in_box=inside,
        volume_outside_box=size.value - inside,
        box_share=whole.value,
        box_share_error=whole.error,
        safe_box_share=min(safe.value, whole.value),
        safe_box_share_error=safe.error,
    )
