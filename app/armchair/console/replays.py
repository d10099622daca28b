"""A replay's progress, its answer, and the button that makes a policy live."""

from fastapi import Request, Response

from armchair.api import problems
from armchair.api.paging import Offset
from armchair.api.routing import TheService
from armchair.console import setup
from armchair.console.pages import Fields, Posted, go, link, may_change, page, page_router, paged
from armchair.errors import Conflict, NotFound
from armchair.service import Service
from armchair.service.logs import POLICY_PREFIX
from armchair.service.shapes import Serving
from replay.report.standings import Standings

router = page_router()


@router.get("/console/replays")
async def job_list(request: Request, service: TheService, skip: Offset = 0) -> Response:
    jobs, older = await paged(service.replays.all, skip)
    return await page(request, "jobs.html", jobs=jobs, older=older)


@router.get("/console/replays/{job_id}")
async def job_page(request: Request, job_id: str, service: TheService) -> Response:
    return await _show(request, service, job_id, Fields())


@router.post("/console/replays/{job_id}/promote")
async def promote_from_form(
    request: Request, job_id: str, fields: Posted, service: TheService
) -> Response:
    name = fields.one("name").strip()
    # The tick names the policy, so it cannot carry over to another name that is typed later.
    replace = fields.one("replace") == name
    try:
        serving = Serving.model_validate(fields.filled(*Serving.model_fields), strict=False)
        await service.replays.promote(job_id, fields.one("policy"), name, serving, replace)
    except problems.EXPECTED as fault:
        if isinstance(fault, Conflict) and await _is_live(service, name):
            taken = Conflict(f"“{name}” is live already. Use another name, or tick the box below.")
            return await _show(request, service, job_id, fields, taken, name)
        return await _show(request, service, job_id, fields, fault)
    return go(link("policies", name, job=job_id))


@router.post("/console/replays/{job_id}/cancel")
async def cancel(job_id: str, service: TheService) -> Response:
    # If the job ended while the page was open, its result must not be deleted instead.
    if (await service.replays.get(job_id)).finished is None:
        await service.replays.cancel_or_delete(job_id)
    return go(link("replays", job_id))


@router.post("/console/replays/{job_id}/delete")
async def delete_job(job_id: str, service: TheService) -> Response:
    await service.replays.cancel_or_delete(job_id)
    return go(link("replays"))


async def _show(
    request: Request,
    service: Service,
    job_id: str,
    fields: Fields,
    fault: Exception | None = None,
    taken: str | None = None,
) -> Response:
    job = await service.replays.get(job_id)
    if job.result and job.request.get("train"):
        source = job.request["logs"][0]
        if not fields and source.startswith(POLICY_PREFIX):  # It was retrained, to be replaced.
            taken = source.removeprefix(POLICY_PREFIX)
            fields = Fields(name=[taken])
        return await page(request, "trained_page.html", fault, job=job, fields=fields, taken=taken)
    if job.result:
        values = {"standings": Standings(job.result), "fields": fields, "taken": taken}
        return await page(request, "answer_page.html", fault, job=job, **values)
    if job.finished is None:
        return await page(request, "progress.html", fault, job=job)
    what = "Training" if job.request.get("train") else "The replay"
    cause = f"{what} failed. {job.error}" if job.error else f"{what} was cancelled."
    if not may_change(request):
        return await page(request, "problem.html", error=cause)
    try:
        form = setup.fields_of(job.request)
        return await setup.show_form(request, service, form, error=cause)
    except NotFound:
        return await page(request, "problem.html", error=f"{cause} Its log has since been deleted.")


async def _is_live(service: Service, name: str) -> bool:
    try:
        await service.policies.get(name)
    except NotFound:
        return False
    return True
