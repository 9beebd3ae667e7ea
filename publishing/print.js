// Turns Sphinx's single-page build into something to print. pdf.py calls these functions in order.

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

// The first heading of a page of the book.
function titleOf(file) {
  const start = document.getElementById(`document-${file}`);
  const follows = (heading) => start.compareDocumentPosition(heading) & Node.DOCUMENT_POSITION_FOLLOWING;
  return [...document.querySelectorAll("h1")].find(follows);
}

// Chapters share ids such as "exercises", so find each link's target in its own chapter, and name it anew.
function mendLinks(article) {
  const targets = [...article.querySelectorAll("a[href]:not([href^=http])")].map((link) => {
    const [, first, second] = link.getAttribute("href").split("#").map(decodeURIComponent);
    const file = first?.match(/^document-(.*)/)?.[1];
    const title = file === "index" ? article.querySelector("h1") : file && titleOf(file);
    const chapter = (title || link).closest("section:has(> h1)");
    const id = file ? second : first;
    return [link, id ? chapter?.querySelector(`[id="${id}"]`) || document.getElementById(id) : title];
  });
  for (const [link, target] of targets) {
    if (target) link.href = `#${anchor(target)}`;
    else link.removeAttribute("href");
  }
}

let anchors = 0;
function anchor(target) {
  if (!target.id.startsWith("place-")) target.id = `place-${++anchors}`;
  return target.id;
}

function contentsLine(kind, heading) {
  const title = element("span", "", ...heading.cloneNode(true).childNodes);
  const line = element("a", kind, title, element("span", "page"));
  line.href = `#${anchor(heading)}`;
  return line;
}

function contents(front, parts) {
  const list = element("nav", "contents", element("h1", "", "Contents"), contentsLine("chapter", front));
  for (const part of parts) {
    list.append(element("p", "part", part.caption));
    for (const title of part.chapters.map((chapter) => titleOf(chapter.file))) {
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

function layOut(book, width) {
  const article = document.querySelector("article.bd-article");
  document.body.replaceChildren(element("div", "bd-content", element("div", "bd-article-container", article)));
  document.body.style.width = `${width}px`;
  document.title = book.title;
  article.querySelectorAll(".headerlink").forEach((link) => link.remove());
  mendLinks(article);
  const cover = element("div", "cover", element("p", "", book.title), element("p", "", book.author));
  article.prepend(cover, contents(article.querySelector("h1"), book.parts));
  shrinkToFit(article);
}

// The start of the text of everything that still crosses the right margin.
function overhanging() {
  const edge = document.body.getBoundingClientRect().right;
  return [...document.querySelectorAll("mjx-math, table, img, pre, code")]
    .filter((node) => node.getBoundingClientRect().right > edge + 2)
    .map((node) => (node.closest("mjx-container") || node).textContent.slice(0, 80) || node.alt);
}

function numberContents(pages) {
  for (const line of document.querySelectorAll(".contents a")) {
    const page = pages[line.hash.slice(1)];
    if (!page) throw new Error(`No page number for "${line.textContent}".`);
    line.querySelector(".page").textContent = page;
  }
}
