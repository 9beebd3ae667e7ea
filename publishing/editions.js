// JupyterLite opens the copy of a chapter that the browser has saved, even when the site's is newer.
// This script, on the page of a notebook, says so, and offers the site's without losing the reader's.
// Each chapter carries a stamp in its metadata: { chapter: its file name, edition: a hash of its cells }.

const STAMP = "reliabkit";
const JUST_KEPT = "reliabkit-just-kept"; // Carries the name of the reader's copy over a reload.
const POLL_MILLISECONDS = 200;

async function openNotebook() {
  while (!window.jupyterapp?.shell.currentWidget?.context) {
    await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
  }
  const context = window.jupyterapp.shell.currentWidget.context;
  await context.ready;
  return context;
}

// Returns null if the site has no such chapter, or can't be reached.
async function onTheSite(chapter) {
  try {
    const reply = await fetch(`../files/${encodeURIComponent(chapter)}`, { cache: "no-store" });
    return reply.ok ? await reply.json() : null;
  } catch {
    return null;
  }
}

// A copy with no stamp asks for one version of SymPy, which the site may no longer have.
function unpinSympy(model) {
  for (const cell of model.cells) {
    const source = cell.sharedModel.getSource();
    const unpinned = source.replace(/"sympy==[\w.]+", /, "");
    if (cell.id === "setup" && unpinned !== source) cell.sharedModel.setSource(unpinned);
  }
}

async function unusedName(contents, chapter) {
  const folder = await contents.get("");
  const taken = folder.content.map((file) => file.name);
  const stem = chapter.replace(/\.ipynb$/, "");
  for (let number = 1; ; number++) {
    const name = `${stem}-my-copy-${number}.ipynb`;
    if (!taken.includes(name)) return name;
  }
}

// The reader's copy, unsaved changes included, is stored under another name before anything is replaced.
async function update(context, newest) {
  const contents = window.jupyterapp.serviceManager.contents;
  const save = (path, content) => contents.save(path, { type: "notebook", format: "json", content });
  const mine = context.model.toJSON();
  mine.metadata[STAMP] ??= { chapter: context.path };
  const name = await unusedName(contents, context.path);
  await save(name, mine);
  await save(context.path, newest);
  await context.revert();
  sessionStorage.setItem(JUST_KEPT, name);
  context.model.dirty = false;
  location.reload(); // For a new kernel too, with the site's present reliabkit.
}

function link(name) {
  const anchor = document.createElement("a");
  anchor.href = `index.html?path=${encodeURIComponent(name)}`;
  anchor.target = "_blank";
  anchor.textContent = name;
  anchor.style.cssText = "color: inherit; text-decoration: underline";
  return anchor;
}

function button(text, action) {
  const element = document.createElement("button");
  element.textContent = text;
  element.style.cssText = "margin: 0.2em 0 0.2em 0.8em; padding: 0.3em 0.7em; font: inherit; cursor: pointer";
  element.addEventListener("click", action);
  return element;
}

function announce(...parts) {
  document.getElementById("edition-notice")?.remove();
  const notice = document.createElement("div");
  notice.id = "edition-notice";
  notice.setAttribute("role", "alert");
  notice.style.cssText = `position: fixed; inset: auto 0 0; z-index: 1000; padding: 0.7em 1em;
    border-top: 2px solid #b8860b; background: #fff4ce; color: #222; font: 15px/1.5 sans-serif; text-align: center`;
  const close = button("Close", () => notice.remove());
  notice.append(...parts, close);
  document.body.append(notice);
}

function offerUpdate(context, newest) {
  const accept = button("Get the new version", async () => {
    accept.disabled = true;
    try {
      await update(context, newest);
    } catch (error) {
      announce(`The new version could not be stored (${error.message}). To keep yours, use File, then Download.`);
    }
  });
  announce("This copy is out of date: the chapter has changed. Your work will be kept under another name.", accept);
}

async function compareWithTheSite() {
  const context = await openNotebook();
  if (!context.path.endsWith(".ipynb")) return;
  const stamp = context.model.getMetadata(STAMP);
  if (!stamp?.edition) unpinSympy(context.model);

  const kept = sessionStorage.getItem(JUST_KEPT);
  sessionStorage.removeItem(JUST_KEPT);
  if (kept) announce("This is the new version. Your work is in ", link(kept), ".");

  const chapter = stamp?.chapter ?? context.path;
  const newest = await onTheSite(chapter);
  if (!newest || newest.metadata[STAMP].edition === stamp?.edition) return;
  if (chapter === context.path) {
    offerUpdate(context, newest);
  } else {
    announce("This is your copy of an earlier version of ", link(chapter), ".");
  }
}

export const compared = compareWithTheSite();
