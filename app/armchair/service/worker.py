"""The process that runs one job. It only reads the store.

It takes one line of JSON on standard input, and answers in lines of JSON: `progress`, and at the
end `models` or `error`. With neither, the job is run again.
"""

import json
import logging
import os
import shlex
import shutil
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from armchair import logging_setup
from armchair.config import Config
from armchair.errors import Unavailable
from armchair.service import logs, training
from armchair.service.shapes import JobRequest
from armchair.store.jobs import Job
from bandits.errors import InputError
from replay import Request
from replay.faults import flag

OUTPUTS = "outputs"
RESULT = "result.json"
REPORT = "report.html"

logger = logging.getLogger("armchair")


def model_file(place: int) -> str:
    return f"model-{place}"


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the server's to handle.
    # Whatever a library prints must not reach the server as an answer.
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    order = json.loads(sys.stdin.buffer.readline())
    config, job, folder = Config(**order["config"]), Job(**order["job"]), Path(order["folder"])
    logging_setup.configure(config.log_level)
    threading.Thread(target=_end_with_server, args=[folder], daemon=True).start()

    def tell(**news: Any) -> None:
        text = json.dumps(news, ensure_ascii=False).encode(errors="replace").decode()
        answers.buffer.write(text.encode() + b"\n")
        answers.flush()

    try:
        tell(models=_run(config, job, folder, lambda share: tell(progress=share)))
    except Unavailable as error:
        logger.error("job interrupted", extra={"job": job.id, "cause": str(error)})
    except InputError as error:
        tell(error=str(error))
    except OSError as error:
        tell(error=f"The job could not read or write its files: {error.strerror}.")
    except Exception as error:
        logger.exception("job failed", extra={"job": job.id})
        tell(error=f"The job failed with {type(error).__name__}. See the server's log.")
    os._exit(0)


def _end_with_server(folder: Path) -> None:
    """The pipe closes when the server ends, even by SIGKILL."""
    while os.read(0, 1):
        pass
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _run(config: Config, job: Job, folder: Path, progress: Callable[[float], None]) -> list[str]:
    """Write the outputs, and return the specs whose models are among them."""
    database = config.open_database()
    asked = JobRequest(**job.request)
    warnings: list[str] = []
    sources = [logs.fetch(database, config, log, folder, warnings.append) for log in asked.logs]
    options = {key: value for key, value in job.request.items() if key != "logs"}
    shown = dict(options)
    for option, log in asked.files.items():
        table = logs.fetch(database, config, log, folder)
        options[option], shown[option] = table, table.name
    database.close()

    outputs = folder / OUTPUTS
    outputs.mkdir()
    if asked.train:
        paths = outputs / RESULT, outputs / REPORT, outputs / model_file(0)
        command = f"{_command(job.log_names, shown)} -o trained.model"
        return training.run(
            sources, options, progress, config.job_memory_mb, warnings, command, paths
        )
    options = {key: value for key, value in options.items() if key in Request.model_fields}
    request = Request(**options | {"segments": True})
    result = request.run(
        sources,
        progress=progress,
        cluster=config.cluster,
        shared_dir=config.cluster_dir,
        memory_mb=config.job_memory_mb,
    )
    summary = result.to_dict()
    summary["warnings"] = [*warnings, *summary["warnings"]]
    try:
        from replay.report import render  # The server imports this module too, and draws nothing.

        page = render(summary, _command(job.log_names, shown), result.files)
        (outputs / REPORT).write_text(page, encoding="utf-8")
    except Exception:  # The figures and the models are worth keeping without it.
        logger.exception("report failed", extra={"job": job.id})
    if not asked.segments:
        summary.pop("segments", None)
    (outputs / RESULT).write_text(json.dumps(summary, allow_nan=False))
    for place, policy in enumerate(result.policies.values()):
        policy.save(outputs / model_file(place))
    return list(result.policies)


def _command(log_names: list[str], options: dict[str, Any]) -> str:
    """The command line that gives the same result."""
    command = next((each for each in ("sweep", "train") if options.get(each)), "replay")
    words = ["armchair", command, *log_names]
    for key, value in ({"policies": None} | options).items():
        option = "-p" if key == "policies" else flag(key)
        if key == "learner" and command != "train":
            continue
        if key in ("sweep", "train", "segments", "choices") or value is None or value is False:
            continue
        for item in value if isinstance(value, list) else [value]:
            words += [option] if item is True else [option, str(item)]
    return shlex.join(words)
