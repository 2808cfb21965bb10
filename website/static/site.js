// The search page fetches each hit to quote it, which a browser forbids for files on a disk.
DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = location.protocol !== "file:";

// Open the folds round the target of a link, and go there. Formulas move it as they are typeset.
const reveal = () => {
  const target = document.getElementById(decodeURIComponent(location.hash.slice(1)));
  for (let node = target; node; node = node.parentElement) {
    if (node.matches("details")) node.open = true;
  }
  target?.scrollIntoView({ behavior: "instant" });
};
addEventListener("hashchange", reveal);
addEventListener("load", () => Promise.resolve(window.MathJax?.startup?.promise).then(reveal));

// A paper's opening animation plays once by itself.
addEventListener("load", () => {
  if (location.hash || matchMedia("(prefers-reduced-motion)").matches) return;
  const buttons = [...document.querySelectorAll(".opening button")];
  buttons.find((button) => button.textContent === "Play")?.click();
});
