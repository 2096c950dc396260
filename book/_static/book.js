// Marks each formula or table that is wider than its box, so that book.css can say that it scrolls.
document.addEventListener("DOMContentLoaded", () => {
  const article = document.querySelector(".bd-article");
  if (!article) return;

  // On a phone these tables become one card for each row, in which a cell needs its column's name.
  for (const table of article.querySelectorAll(".stacked table")) {
    const names = [...table.querySelectorAll("thead th")].map((cell) => cell.textContent.trim());
    for (const cell of table.querySelectorAll("tbody td")) cell.dataset.column = names[cell.cellIndex];
  }

  // A date or a pair of tickers must not break at its hyphens.
  for (const cell of article.querySelectorAll("td")) {
    if (/^[A-Z\d]+(-[A-Z\d]+)+$/.test(cell.textContent.trim())) cell.style.whiteSpace = "nowrap";
  }

  function mark() {
    for (const formula of article.querySelectorAll("span.math")) {
      const width = formula.querySelector("mjx-math")?.offsetWidth ?? 0;
      const room = formula.closest("p, li")?.clientWidth ?? Infinity;
      formula.classList.toggle("long", room > 0 && width > room);
    }
    for (const box of article.querySelectorAll("div.math, .math.long, .pst-scrollable-table-container")) {
      box.classList.toggle("scrolls", box.scrollWidth > box.clientWidth + 2);
    }
  }

  // Typesetting, a new window size, and an opened fold or tab all change what fits.
  new ResizeObserver(() => setTimeout(mark)).observe(article);
  for (const event of ["toggle", "change"]) article.addEventListener(event, mark, true);
  document.fonts.addEventListener("loadingdone", mark);
  window.addEventListener("load", () => Promise.resolve(window.MathJax?.startup?.promise).then(mark));
});
