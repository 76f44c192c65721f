// On a phone, a wide table is shown row under row, and each cell then needs its column's name.
document.addEventListener("DOMContentLoaded", () => {
  const LONG_TEXT = 60;
  const MANY_COLUMNS = 4;
  for (const table of document.querySelectorAll("article table")) {
    const cells = [...table.querySelectorAll("tbody td")];
    const names = [...table.querySelectorAll("thead th")].map((each) => each.textContent.trim());
    const hasSentences = cells.some((cell) => cell.textContent.length > LONG_TEXT);
    if (!hasSentences && names.length < MANY_COLUMNS) continue;
    table.classList.add("wide");
    for (const cell of cells) cell.dataset.column = names[cell.cellIndex] ?? "";
  }
});
