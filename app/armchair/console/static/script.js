// Every page works without this script. It adds dropping files, and saves some reloads.
"use strict";

function acceptDrops(form) {
  const input = form.querySelector("input[type=file]");
  const checkSize = () => {
    const megabytes = [...input.files].reduce((sum, file) => sum + file.size, 0) / 2 ** 20;
    const most = Number(form.dataset.maxMb);
    const tooLarge = `An upload may be up to ${most} MB. Compress the log, or split it.`;
    input.setCustomValidity(megabytes > most ? tooLarge : "");
  };
  input.addEventListener("change", checkSize);

  // The whole window takes a drop: a near miss would otherwise open the file in the browser.
  addEventListener("dragover", (event) => {
    event.preventDefault();
    form.classList.add("over");
  });
  addEventListener("dragleave", () => form.classList.remove("over"));
  addEventListener("drop", (event) => {
    event.preventDefault();
    form.classList.remove("over");
    if (!event.dataTransfer.files.length) return;
    input.files = event.dataTransfer.files;
    checkSize();
    form.requestSubmit();
  });
}

function showWhileSending(note) {
  note.closest("form").addEventListener("submit", () => (note.hidden = false));
  addEventListener("pageshow", () => (note.hidden = true));
}

// A column that is the arm, the reward or the like cannot be context as well.
function keepRolesOutOfContext(context) {
  const ids = ["arm", "reward", "propensity", "pool", "cost", "weight", "trials", "slate", "position", "prefix_propensity"];
  const roles = ids.map((id) => document.getElementById(id));
  const update = () => {
    for (const box of context.querySelectorAll("input")) {
      box.disabled = box.parentElement.hidden = roles.some((role) => role.value === box.value);
    }
  };
  for (const role of roles) role.addEventListener("change", update);
  update();
}

// A cost takes the place of the reward.
function keepOneOf(...menus) {
  for (const menu of menus) {
    menu.addEventListener("change", () => {
      for (const other of menus) if (menu.value && other !== menu) other.value = "";
    });
  }
}

async function follow(panel) {
  const state = panel.querySelector("#state");
  try {
    const answer = await fetch(panel.dataset.address);
    if (answer.status >= 500) throw new Error(answer.statusText);
    const job = await answer.json();
    if (!answer.ok || job.finished) return location.reload();
    if (job.progress) panel.querySelector("progress").value = job.progress;
    const running = job.progress ? `${Math.floor(100 * job.progress)}% done` : "Starting";
    state.textContent = job.status === "queued" ? "Waiting for its turn" : running;
  } catch {
    state.textContent = "The service is not answering. Trying again.";
  }
  setTimeout(follow, 500, panel);
}

// The link stays if its page cannot be had.
async function showInPlace(link) {
  const answer = await fetch(link.href).catch(() => null);
  if (!answer?.ok) return;
  const page = new DOMParser().parseFromString(await answer.text(), "text/html");
  const part = page.querySelector(".explanation");
  if (part) link.parentElement.replaceWith(part);
}

document.querySelectorAll("#upload").forEach(acceptDrops);
document.querySelectorAll(".busy").forEach(showWhileSending);
keepOneOf(...document.querySelectorAll("#reward, #cost"));
document.querySelectorAll(".context").forEach(keepRolesOutOfContext);
document.querySelectorAll("#job").forEach(follow);
document.querySelectorAll("#learned a").forEach(showInPlace);
