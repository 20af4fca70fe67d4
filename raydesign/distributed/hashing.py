"""Hash a large table on the workers, so that its bytes never pass through the driver."""

from collections.abc import Sequence

import ray

from raydesign.distributed.patience import await_worker, result_of
from raydesign.distributed.tasks import as_finished
from raydesign.distributed.visibility import require_visible
from raydesign.tables.fingerprints import Span


def hash_on_ray(spans: Sequence[Span]) -> list[bytes]:
    await_worker()
    require_visible(spans[0].file.location if spans else None)
    found = {span: result_of(task) for span, task in as_finished(_digest.remote, spans)}
    return [found[span] for span in spans]


@ray.remote(max_retries=-1)
def _digest(span: Span) -> bytes:
    return span.digest()
