"use strict";
// The page reads the same without this script. It adds its own controls, so none is ever dead.
const MOST_ROWS = 1000; // report.css hides the rest of a shortened list
const collator = new Intl.Collator(undefined, { numeric: true });

function button(label, action) {
  const made = document.createElement("button");
  made.type = "button";
  made.textContent = label;
  made.addEventListener("click", action);
  return made;
}

// Text starts from A and numbers from the largest. Blanks stay last either way.
function sortBy(table, title, isText) {
  const was = title.getAttribute("aria-sort");
  const ascending = was ? was === "descending" : isText;
  const rows = Array.from(table.tBodies[0].rows, (row) => {
    const text = row.cells[title.cellIndex].textContent;
    return { row, text, number: parseFloat(text.replaceAll(",", "")) };
  });
  const compare = (a, b) => (isText ? collator.compare(a.text, b.text) : a.number - b.number);
  const filled = rows.filter((each) => each.text);
  filled.sort(ascending ? compare : (a, b) => compare(b, a));
  const body = table.tBodies[0];
  body.replaceChildren();
  for (const each of filled.concat(rows.filter((each) => !each.text))) body.append(each.row);
  for (const other of title.parentNode.cells) other.removeAttribute("aria-sort");
  title.setAttribute("aria-sort", ascending ? "ascending" : "descending");
  table.parentNode.scrollTop = 0;
}

for (const list of document.querySelectorAll(".sortable")) {
  const table = list.querySelector("table");
  for (const title of table.tHead.rows[0].cells) {
    const isText = title.cellIndex < Number(list.dataset.texts);
    title.replaceChildren(button(title.textContent, () => sortBy(table, title, isText)));
  }
  const count = table.tBodies[0].rows.length;
  if (count > MOST_ROWS) {
    const rest = button(`Show all ${count.toLocaleString("en")} rows`, () => {
      list.classList.remove("shortened");
      list.focus({ preventScroll: true });
      rest.remove();
    });
    list.classList.add("shortened");
    list.after(rest);
  }
}

// On a large page, an account's tables wait in a noscript element until it is opened.
function setOpen(account, open) {
  const waiting = open && account.querySelector("noscript");
  if (waiting) waiting.outerHTML = waiting.textContent;
  account.open = open;
}
for (const account of document.querySelectorAll(".account")) {
  account.addEventListener("toggle", () => setOpen(account, account.open));
}

function openAccount(hash) {
  const account = document.getElementById(hash.slice(1))?.closest(".account");
  if (account) setOpen(account, true);
}
openAccount(location.hash);
addEventListener("click", (event) => openAccount(event.target.closest("a")?.hash ?? ""));

function openAll(open) {
  for (const account of document.querySelectorAll(".account")) setOpen(account, open);
}
document
  .querySelector(".controls")
  ?.append(button("Open all", () => openAll(true)), button("Close all", () => openAll(false)));
