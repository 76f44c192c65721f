for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const ascending = heading.getAttribute("aria-sort") !== "ascending";
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const sign = ascending ? 1 : -1;
    const numeric = heading.classList.contains("n");
    const rows = [...body.rows].sort((first, second) => {
      const [a, b] = [first, second].map((row) => row.cells[heading.cellIndex]);
      if (!numeric) return sign * a.innerText.localeCompare(b.innerText, undefined, { numeric: true });
      const [x, y] = [a, b].map((cell) => parseFloat(cell.dataset.value.replace("inf", "Infinity")));
      // Missing values go last in either direction.
      return isNaN(x) || isNaN(y) ? isNaN(x) - isNaN(y) : sign * (x - y);
    });
    body.append(...rows);
  });
}

async function copyText(text) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    // Browsers give the clipboard only to some pages, and this older way to all.
    const field = document.body.appendChild(document.createElement("textarea"));
    field.style.position = "fixed";
    field.value = text;
    field.select();
    const isCopied = document.execCommand("copy");
    field.remove();
    return isCopied;
  }
}

function saveText(text, name) {
  const link = document.createElement("a");
  // Without this mark, Excel does not read a CSV file as UTF-8.
  const mark = name.endsWith(".csv") && /[^\x00-\x7f]/.test(text) ? "\ufeff" : "";
  link.href = URL.createObjectURL(new Blob([mark + text], { type: "application/octet-stream" }));
  link.download = name;
  link.click();
}

// A row stays if it has every word. A number must be a whole entry, so that 2 does not find 0.25.
function filterRows(table, query) {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  const rows = [...table.tBodies[0].rows];
  for (const row of rows) {
    const entries = [...row.cells].map((cell) => cell.textContent.toLowerCase());
    const has = (word) => entries.some((entry) => (isNaN(word) ? entry.includes(word) : entry.split(" ")[0] === word));
    row.hidden = !words.every(has);
  }
  return words.length ? `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows` : "";
}

// The columns that name the rows stay in view, as far as they leave half of the width to the others.
function pinColumns(table) {
  const room = table.parentNode.clientWidth / 2;
  let left = 0;
  for (const heading of [...table.rows[0].cells].slice(0, table.dataset.naming)) {
    const width = heading.getBoundingClientRect().width;
    const isPinned = left + width <= room;
    for (const row of table.rows) {
      row.cells[heading.cellIndex].classList.toggle("pinned", isPinned);
      row.cells[heading.cellIndex].style.left = isPinned ? `${left}px` : "";
    }
    left += width;
  }
}

for (const holder of document.querySelectorAll(".table")) {
  const table = holder.querySelector("table");
  const status = holder.querySelector("[role=status]");
  holder.querySelector("input")?.addEventListener("input", (event) => {
    status.textContent = filterRows(table, event.target.value);
  });
  for (const button of holder.querySelectorAll(".tools button")) {
    const { copy, save } = button.dataset;
    button.addEventListener("click", async () => {
      if (save) saveText(holder.dataset[save], `${holder.dataset.name}.${save}`);
      else status.textContent = (await copyText(holder.dataset[copy])) ? "The whole table is copied." : "The browser refused to copy.";
    });
  }
  const observer = new ResizeObserver(() => requestAnimationFrame(() => pinColumns(table)));
  for (const each of [table, table.parentNode]) observer.observe(each);
}

for (const link of document.querySelectorAll("nav a")) {
  link.addEventListener("click", () => document.querySelector(link.hash).closest("details")?.setAttribute("open", ""));
}
