// Gathers the built pages into one document to print. pdf.py calls layOut, overhanging and numberContents.

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

// The name of a place in the joined document. Pages share ids such as "exercises".
function place(file, id = "") {
  return `${file}--${id}`.replace(/[^\w-]/g, "_");
}

// One page's text, with its ids made unique and its links pointing into the joined document.
function chapter(file, pages) {
  const root = new URL(".", location).href;
  const address = `${root}${file}.html`;
  const article = new DOMParser().parseFromString(pages[file], "text/html").querySelector("article");
  const unprinted = ".headerlink, .student-download, .reliabkit-slider, details.above-input:not(:has(.cell_output))";
  article.querySelectorAll(`${unprinted}, details.hide > summary`).forEach((node) => node.remove());
  article.querySelectorAll("details.hide").forEach((node) => node.replaceWith(...node.childNodes));
  article.querySelectorAll("details").forEach((node) => (node.open = true));
  article.querySelectorAll("[id]").forEach((node) => (node.id = place(file, node.id)));
  article.querySelectorAll("img").forEach((node) => (node.src = new URL(node.getAttribute("src"), address)));
  for (const link of article.querySelectorAll("a[href]")) {
    const [target, id] = new URL(link.getAttribute("href"), address).href.split("#");
    const page = target.slice(root.length, -".html".length);
    if (page in pages) link.href = `#${place(page, id && decodeURIComponent(id))}`;
    else if (target.startsWith("file:")) link.removeAttribute("href");
  }
  article.querySelector("h1").id = place(file);
  return element("div", "", ...article.childNodes);
}

function contentsLine(kind, heading) {
  const title = element("span", "", ...heading.cloneNode(true).childNodes);
  const line = element("a", kind, title, element("span", "page"));
  heading.id ||= `${heading.parentNode.id}--title`;
  line.href = `#${heading.id}`;
  return line;
}

function contents(book) {
  const titleOf = (file) => document.getElementById(place(file));
  const list = element("div", "book-contents", element("h1", "", "Contents"), contentsLine("chapter", titleOf(book.root)));
  for (const part of book.parts) {
    list.append(element("p", "part", part.caption));
    for (const title of part.chapters.map(({ file }) => titleOf(file))) {
      const sections = part.numbered ? title.parentNode.querySelectorAll(":scope > section > h2") : [];
      list.append(contentsLine("chapter", title), ...[...sections].map((h2) => contentsLine("section", h2)));
    }
  }
  return list;
}

// Paper cannot scroll, so a table or formula that is too wide is made smaller.
function shrinkToFit(article) {
  const edge = article.getBoundingClientRect().right;
  for (const node of article.querySelectorAll("mjx-math, table")) {
    for (let zoom = 0.98; node.getBoundingClientRect().right > edge + 0.5 && zoom > 0.5; zoom -= 0.02) {
      node.style.zoom = zoom;
    }
  }
}

async function layOut(book, pages, width) {
  const article = element("article", "bd-article", ...Object.keys(pages).map((file) => chapter(file, pages)));
  document.body.replaceChildren(element("div", "bd-content", element("div", "bd-article-container", article)));
  document.body.style.width = `${width}px`;
  document.title = book.title;
  article.prepend(element("div", "cover", element("p", "", book.title), element("p", "", book.author)), contents(book));
  MathJax.typesetClear();
  await MathJax.typesetPromise([article]);
  await Promise.all([...document.images].map((image) => image.decode()));
  document.body.offsetHeight; // Laying the page out is what asks for the fonts.
  await document.fonts.ready;
  shrinkToFit(article);
  const short = [...article.querySelectorAll("table, .cell")].filter((node) => node.offsetHeight < 400);
  short.forEach((node) => (node.style.breakInside = "avoid"));
}

// The start of the text of everything that still crosses the right margin.
function overhanging() {
  const edge = document.body.getBoundingClientRect().right;
  const found = [...document.querySelectorAll("mjx-math, table, img, pre, code")]
    .filter((node) => node.getBoundingClientRect().right > edge + 2)
    .map((node) => (node.closest("mjx-container") || node).textContent.slice(0, 80) || node.alt);
  // Chromium would shrink every page to make room for an overhang of any other kind.
  return found.length || document.body.scrollWidth <= document.body.clientWidth + 2 ? found : ["(unidentified)"];
}

function numberContents(pages) {
  for (const line of document.querySelectorAll(".book-contents a")) {
    const page = pages[line.hash.slice(1)];
    if (!page) throw new Error(`No page number for "${line.textContent}".`);
    line.querySelector(".page").textContent = page;
  }
}
