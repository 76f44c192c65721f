// On a phone, a table of sentences is shown row under row, and each cell then needs its column's name.
document.addEventListener("DOMContentLoaded", () => {
  const LONG_TEXT = 60;
  for (const table of document.querySelectorAll("article table")) {
    const cells = [...table.querySelectorAll("tbody td")];
    if (!cells.some((cell) => cell.textContent.length > LONG_TEXT)) continue;
    const names = [...table.querySelectorAll("thead th")].map((each) => each.textContent.trim());
    table.classList.add("of-sentences");
    for (const cell of cells) cell.dataset.column = names[cell.cellIndex] ?? "";
  }
});
