// Browsers may break a line between an inline formula and the full stop after it. Keep them together.
window.addEventListener("DOMContentLoaded", () => {
  for (const formula of document.querySelectorAll("span.math")) {
    const after = formula.nextSibling;
    const marks = after?.nodeType === Node.TEXT_NODE && after.data.match(/^(?:[.,;:?)”]+|’s)/);
    if (!marks) continue;
    after.splitText(marks[0].length);
    const pair = document.createElement("span");
    pair.style.whiteSpace = "nowrap";
    formula.before(pair);
    pair.append(formula, after);
  }
});
