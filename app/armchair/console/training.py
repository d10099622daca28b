"""The buttons that train a model: on a replay's log, or on a live policy's own."""

from fastapi import Response

from armchair.api.routing import TheService
from armchair.console.pages import go, link, page_router
from armchair.service.logs import POLICY_PREFIX
from armchair.service.shapes import JobRequest
from replay.training.options import REPLAY_ONLY

router = page_router()


@router.post("/console/policies/{name}/retrain")
async def retrain(name: str, service: TheService) -> Response:
    job = await service.replays.submit(JobRequest(logs=[POLICY_PREFIX + name], train=True))
    return go(link("replays", job.id))


@router.post("/console/replays/{job_id}/train")
async def train_on_the_same_log(job_id: str, service: TheService) -> Response:
    replayed = (await service.replays.get(job_id)).request
    dropped = (*REPLAY_ONLY, "policies", "sweep")
    kept = {key: value for key, value in replayed.items() if key not in dropped}
    job = await service.replays.submit(JobRequest(**kept | {"train": True}))
    return go(link("replays", job.id))
