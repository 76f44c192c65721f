// The order of search results. The weights are Sphinx's own, and `site_extension.py` supplies WORD_COUNTS.
var Scorer = {
  score: ([page, , , , score]) => {
    const query = new URLSearchParams(location.search).get("q") ?? "";
    const words = query.toLowerCase().replace(/[-_]/g, "").match(/[a-z]+/g) ?? [];
    const uses = words.map((word) => (Object.hasOwn(WORD_COUNTS[page] ?? {}, word) ? WORD_COUNTS[page][word] : 0));
    // Sphinx splits "R-hat" in two, and would find every page on R.
    if (query.includes("-") && !uses.some(Boolean)) return score / 10;
    const isDefinition = page === "glossary" && score >= 15;
    return score + 2 * uses.reduce((sum, count) => sum + Math.log1p(count), 0) + (isDefinition ? 20 : 0);
  },
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
